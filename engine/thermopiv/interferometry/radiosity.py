"""What a heated plate radiates into its channel, and the h that is left over. SI, with kelvin.

The enclosure is the plate, a facing wall of the same size cut into patches, and the openings
round the edge. The plate and the patches are grey and diffuse, and the openings black.
"""

from itertools import pairwise, product

import numpy as np
from numpy.typing import ArrayLike

from thermopiv.backends.thermal import STEFAN_BOLTZMANN
from thermopiv.interferometry.settings import FACING_EMISSIVITY

PATCHES = (3, 3)  # up the wall, and across it

Rectangle = tuple[tuple[float, float], tuple[float, float]]  # its ends along each axis


def view_factor(source: Rectangle, target: Rectangle, gap: float) -> float:
    """Between rectangles in parallel planes, with parallel edges.

    The fourfold integral over both areas has a primitive, which is summed over their corners.
    """
    u, v = (np.subtract.outer(a, b).ravel() for a, b in zip(source, target, strict=True))
    u, v = u[:, None], v[None, :]
    p, q = np.hypot(u, gap), np.hypot(v, gap)
    primitive = v * p * np.arctan(v / p) + u * q * np.arctan(u / q)
    primitive -= gap**2 / 2 * np.log1p((u**2 + v**2) / gap**2)
    signs = np.array([1, -1, -1, 1])
    return float(signs @ primitive @ signs / (2 * np.pi * np.prod(np.diff(source))))


def enclosure(width: float, height: float, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Areas and view factors of the plate, each patch row by row, and last the openings."""
    plate = ((0, height), (0, width))
    cuts = (np.linspace(0, size, n + 1) for size, n in zip((height, width), PATCHES, strict=True))
    patches = list(product(*map(pairwise, cuts)))
    face = width * height
    areas = np.r_[face, np.full(len(patches), face / len(patches)), 2 * (width + height) * gap]
    # Area times view factor is symmetric, and each of its rows sums to the area.
    exchange = np.zeros((len(areas), len(areas)))
    exchange[0, 1:-1] = [face * view_factor(plate, (rows, across), gap) for rows, across in patches]
    exchange[1:-1, 0] = exchange[0, 1:-1]
    exchange[:-1, -1] = exchange[-1, :-1] = (areas - exchange.sum(axis=1))[:-1]
    exchange[-1, -1] = areas[-1] - exchange[-1].sum()
    return areas, exchange / areas[:, None]


def net_radiation(
    areas: np.ndarray, factors: np.ndarray, emissivities: np.ndarray, temperatures: np.ndarray
) -> np.ndarray:
    """The watts that each surface of a grey enclosure loses."""
    reflection = (1 - emissivities)[:, None] * factors
    emitted = emissivities * STEFAN_BOLTZMANN * temperatures**4
    radiosity = np.linalg.solve(np.eye(len(areas)) - reflection, emitted)
    return np.asarray(areas * (radiosity - factors @ radiosity))


def plate_radiation(
    *,
    width: float,
    height: float,
    gap: float,
    wall_temperature: float,
    emissivity: float,
    facing_temperature: ArrayLike,
    ambient_temperature: float,
    facing_emissivity: float = FACING_EMISSIVITY,
) -> float:
    """Watts from one face. `facing_temperature` is one value, or one for each patch."""
    facing = np.broadcast_to(np.ravel(facing_temperature), PATCHES[0] * PATCHES[1])
    emissivities = np.r_[emissivity, np.full(facing.size, facing_emissivity), 1]
    temperatures = np.r_[wall_temperature, facing, ambient_temperature]
    return float(net_radiation(*enclosure(width, height, gap), emissivities, temperatures)[0])


def balance_h(power: float, radiation: float, area: float, difference: float) -> float:
    """The mean h that carries off what the heater gives and radiation does not take."""
    return (power - radiation) / (area * difference)
