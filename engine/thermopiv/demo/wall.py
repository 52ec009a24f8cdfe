"""The demo's thermal half: a heated foil under the wake, filmed by an imperfect camera."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from thermopiv.demo import wake as demo
from thermopiv.jobs import protocol
from thermopiv.jobs.heat import near_wall
from thermopiv.jobs.heat import report as heat
from thermopiv.jobs.loading import load
from thermopiv.report import figures, files, markup
from thermopiv.results import check_output, read_attributes
from thermopiv.results.opening import open_result
from thermopiv.synthetic import wake
from thermopiv.synthetic.camera import Camera
from thermopiv.synthetic.plate import Plate

FRAMES = 30
_BINNING = 2  # PIV pixels to an infrared one
_ROOM = 293.15
_BLACK_BODIES = (290, 295, 300, 305, 310)
# 50 um of steel in a water duct. The water's properties are given, since CoolProp is slow to load.
_FOIL = Plate(
    shape=(wake.SHAPE[0] // _BINNING, wake.SHAPE[1] // _BINNING),
    pixel_size=_BINNING * demo.SCALE,
    conductance=8e-4,
    heat_flux=15e3,
    fluid_temperature=_ROOM,
    ambient_temperature=_ROOM,
)
_DUCT = {"length": 0.04, "reynolds": 2e4, "fluid_conductivity": 0.598, "prandtl": 7.0}
_SMOOTH_DUCT = 2070.0  # its h
_UNCERTAINTIES = {"temperature": "0.15 K", "fluid_temperature": "0.05 K", "heat_flux": "2 %"}
_ZONES = f"""# {demo.SIGNATURE}
zone,x [mm],y [mm]
upstream,-16,-7
upstream,-8,7
flank,-6,8
flank,8,18
near wake,8,-7
near wake,26,7
far wake,28,-7
far wake,52,-13
far wake,52,13
far wake,28,7
"""


@dataclass(frozen=True)
class HeatDemo:
    folder: Path

    @property
    def output(self) -> Path:
        return self._result("heat")

    def check(self) -> None:
        """That the demo would replace nothing but its own files."""
        images = [*map(self._image, ("wall", "cylinder")), *map(self._image, _BLACK_BODIES)]
        ours = {file: demo.is_our_image(file) for file in images}
        ours[self._zones] = files.is_marked(self._zones, demo.SIGNATURE)
        ours[self._plot] = files.is_marked(self._plot, figures.MARK)
        sources = {
            "calibration": [self._image(kelvin) for kelvin in _BLACK_BODIES],
            "temperature": [self._image("wall")],
            "heat": [self._result("temperature")],
        }
        for kind, expected in sources.items():
            made_from = (read_attributes(self._result(kind)) or {}).get("input_files", expected)
            tails = [[Path(file).parts[-2:] for file in one] for one in (made_from, expected)]
            ours[self._result(kind)] = tails[0] == tails[1]
        demo.refuse_strangers(ours)
        for kind in sources:
            check_output(self._result(kind), kind, overwrite=True)

    def run(self, how: dict[str, Any]) -> float:
        """From black bodies to Nu. Gives the mean error of h, as a share."""
        camera, truth, body = Camera.make(_FOIL.shape), _true_h(), _body()
        for kelvin in _BLACK_BODIES:
            demo.write_image(self._image(kelvin), camera.record(kelvin, 8))
        wall = camera.record(_FOIL.solve(truth), FRAMES, emissivity=_FOIL.emissivity)
        demo.write_image(self._image("wall"), wall)
        demo.write_image(self._image("cylinder"), 255 * body.astype(np.uint8))
        files.write_file(self._zones, _ZONES.encode(), cure="Give the demo another folder.")

        calibration = {
            "kind": "calibrate",
            "black_body": [{"temperature": t, "inputs": self._image(t)} for t in _BLACK_BODIES],
            "output": self._result("calibration"),
        }
        conversion = {
            "kind": "temperature",
            "inputs": self._image("wall"),
            "output": self._result("temperature"),
            "calibration": calibration["output"],
            "emissivity": _FOIL.emissivity,
            "reflected_temperature": _ROOM,
        }
        balance = {
            **_FOIL.keywords,
            **_DUCT,
            "kind": "heat",
            "inputs": conversion["output"],
            "output": self.output,
            "fluid": "water",
            "origin": [(at - (_BINNING - 1) / 2) / _BINNING for at in wake.CENTRE],
            "y_up": True,
            "mask": self._image("cylinder"),
            "zones": self._zones,
            "uncertainties": _UNCERTAINTIES,
        }
        for keys in (calibration, conversion, balance):
            protocol.run(*load(keys | how | {"overwrite": True}))
        with open_result(self.output) as data:
            return float(np.nanmean(np.abs(data.h.values[::-1] / truth - 1)))

    def sections(self, plane: Path) -> list[markup.Section]:
        """For the campaign's report. `plane` is its PIV result next to the wall."""
        with open_result(self.output) as data:
            parts = [*heat.body(data), heat.settings(data)]
            wall = [
                *heat.overview(data),
                markup.folded("Maps, terms, zones and profiles", parts, True),
            ]
        return [near_wall.section(self.output, plane), markup.Section("The heated wall", wall)]

    @property
    def _zones(self) -> Path:
        return self.folder / "infrared" / "zones.csv"

    @property
    def _plot(self) -> Path:
        return files.beside(self._result("calibration"), "-calibration.png")

    def _image(self, name: str | int) -> Path:
        stem = name if isinstance(name, str) else f"black_body_{name}K"
        return self.folder / "infrared" / f"{stem}.tif"

    def _result(self, kind: str) -> Path:
        return self.folder / "infrared" / f"{kind}.zarr"


def _places() -> tuple[np.ndarray, np.ndarray]:
    """The column and row of each infrared pixel, in the PIV camera's image."""
    rows, columns = _BINNING * np.indices(_FOIL.shape) + (_BINNING - 1) / 2
    return columns, rows


def _body() -> np.ndarray:
    x, y = _places()
    return np.asarray(np.hypot(x - wake.CENTRE[0], y - wake.CENTRE[1]) <= wake.RADIUS)


def _true_h() -> np.ndarray:
    """An invented law, by which h rises with the speed and the turbulence next to the wall."""
    x, y = (at[::4, ::4] + 1.5 * _BINNING for at in _places())
    nearest = next(iter(demo.PLANES))
    flows = np.array([demo.flow(nearest, pair)(x, y) for pair in range(demo.PAIRS)]) / wake.SPEED
    speed, turbulence = np.hypot(*flows.mean(axis=0)), np.sqrt(flows.var(axis=0).mean(axis=0))
    ratio = 0.55 + 0.35 * np.minimum(speed, 2) ** 0.8 + 9 * turbulence
    fine = ndimage.zoom(ratio, 4, mode="nearest", grid_mode=True)
    return np.asarray(_SMOOTH_DUCT * ndimage.gaussian_filter(fine, 2, mode="nearest"))
