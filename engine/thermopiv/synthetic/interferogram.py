"""Interferograms of laminar natural convection on an isothermal vertical plate."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_bvp
from scipy.ndimage import gaussian_filter

PRANDTL = 0.71
VISCOSITY = 1.6e-5  # kinematic, m^2/s
REFRACTIVITY = 0.0797016  # (n - 1) T of air, K
PATH_LENGTH = 0.22
WAVELENGTH = 632.8e-9
_FAR = 12.0


@dataclass(frozen=True)
class Interferogram:
    image: NDArray[np.uint8]
    reference: NDArray[np.uint8] | None  # the carrier without heating
    temperature: NDArray[np.float64]  # K; NaN in the solid
    h: NDArray[np.float64]  # for each line normal to the wall
    conductivity: float  # of the air at the wall, behind h
    wall_position: NDArray[np.float64]  # px
    keywords: dict[str, Any]  # for `thermopiv.fringes`


@cache
def _similarity() -> Any:
    """f, f', f'', theta and theta' against eta = (y / x) (Gr_x / 4)^(1/4)."""

    def slopes(_: Any, s: Any) -> Any:
        momentum = 2 * s[1] ** 2 - 3 * s[0] * s[2] - s[3]
        return np.array([s[1], s[2], momentum, s[4], -3 * PRANDTL * s[0] * s[4]])

    def ends(wall: Any, far: Any) -> Any:
        return np.array([wall[0], wall[1], wall[3] - 1, far[1], far[3]])

    eta = np.linspace(0, _FAR, 200)
    decay = np.exp(-eta)
    guess = [0.6 * (1 - decay), 0.6 * eta * decay, 0.6 * (1 - eta) * decay, decay, -decay]
    return solve_bvp(slopes, ends, eta, np.array(guess), tol=1e-6).sol


def plate_interferogram(
    fringes: float = 5.0,
    *,
    shape: tuple[int, int] = (575, 765),
    pixel_size: float = 8e-5,
    start: float = 0.02,
    wall: str = "left",
    band: float = 30.0,
    band_level: float = 0.05,
    tilt: float = 0.0,
    contrast: float = 0.8,
    speckle: float = 0.2,
    speckle_size: float = 1.0,
    blur: float = 0.8,
    uneven: float = 0.4,
    noise: float = 2.0,
    ray_bending: bool = False,
    carrier: tuple[float, float] | None = None,
    fluid_temperature: float = 295.55,
    reference_temperature: float = 295.55,
    seed: int = 0,
) -> Interferogram:
    """An 8-bit image with `fringes` periods between the wall and the far air (below 0: cooled).

    `shape` is (along the wall, normal to it), and the last line lies `start` metres from the
    leading edge. The solid fills `band` pixels at mid-height, at `band_level` of the mean light,
    and leans by `tilt` degrees. `speckle` is a share of the light; `speckle_size` and `blur` are
    sigmas in pixels. `carrier` is in cycles a pixel, along the wall and normal to it.
    """
    rng = np.random.default_rng(seed)
    sensitivity = REFRACTIVITY * PATH_LENGTH / WAVELENGTH
    wall_temperature = 1 / (1 / fluid_temperature - fringes / sensitivity)
    excess = wall_temperature - fluid_temperature
    line, pixel = np.ogrid[: shape[0], : shape[1]]
    edge = band - 0.5 + np.tan(np.radians(tilt)) * (line - (shape[0] - 1) / 2)
    height = start + (shape[0] - 1 - line) * pixel_size
    buoyancy = 9.81 * abs(excess) / (fluid_temperature + excess / 2)
    stretch = (buoyancy / (4 * VISCOSITY**2 * height)) ** 0.25  # eta per metre
    eta = (pixel - edge) * np.cos(np.radians(tilt)) * pixel_size * stretch
    grid = np.linspace(0, _FAR, 4000)
    theta, slope = _similarity()(grid)[3:]
    temperature = fluid_temperature + excess * np.interp(eta, grid, theta)
    order = sensitivity * (1 / reference_temperature - 1 / temperature)
    if ray_bending:
        per_metre = sensitivity * excess * np.interp(eta, grid, slope) * stretch / temperature**2
        order -= WAVELENGTH * PATH_LENGTH * per_metre**2 / 12

    centre = rng.uniform(0.2, 0.8, 2)
    radius = (line / shape[0] - centre[0]) ** 2 + (pixel / shape[1] - centre[1]) ** 2
    light = 105 * (1 - uneven + uneven * np.exp(-radius / 0.2))
    air = np.clip(pixel - edge + 0.5, 0, 1)
    along, normal = carrier or (0.0, 0.0)
    ruling = along * line + normal * pixel + (rng.uniform() + 0.5 * radius if carrier else 0)

    def exposure(cycles: Any) -> NDArray[np.uint8]:
        ideal = air * (1 + contrast * np.cos(2 * np.pi * cycles)) + (1 - air) * band_level
        grain = gaussian_filter(rng.normal(size=shape), speckle_size, mode="wrap")
        grain = np.exp(speckle * grain / grain.std() - speckle**2 / 2)
        grey = gaussian_filter(light * ideal, blur) * grain + rng.normal(0, noise, shape)
        return turned(np.clip(np.rint(grey), 0, 255).astype(np.uint8))

    def turned(field: Any) -> Any:
        field = field[:, ::-1] if wall in ("right", "bottom") else field
        return np.ascontiguousarray(field.T if wall in ("top", "bottom") else field)

    conductivity = 0.02638 * (wall_temperature / 300) ** 0.844
    return Interferogram(
        image=exposure(order + ruling),
        reference=exposure(ruling) if carrier else None,
        temperature=turned(np.where(eta >= 0, temperature, np.nan)),
        h=-conductivity * slope[0] * stretch[:, 0],
        conductivity=conductivity,
        wall_position=shape[1] - 1 - edge[:, 0] if wall in ("right", "bottom") else edge[:, 0],
        keywords={
            "pixel_size": pixel_size,
            "path_length": PATH_LENGTH,
            "wavelength": WAVELENGTH,
            "reference_temperature": reference_temperature,
            "wall_temperature": wall_temperature,
            "fluid_temperature": fluid_temperature,
            "wall": wall,
        },
    )
