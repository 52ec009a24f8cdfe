"""The settings of a temperature job."""

from pathlib import Path
from typing import Annotated, Any

from thermopiv.jobs.settings import Backend, Inputs, StoredJob, TemperatureUnit
from thermopiv.settings.forms import File, Interval, or_map
from thermopiv.thermography.conditions import CONDITIONS, ConditionSettings


class Settings(StoredJob, ConditionSettings):
    """INPUT is a folder, a glob or files: FLIR radiometric JPEG, .fff or .seq, Cedip .ptw, 16-bit
    TIFF, CSV matrices or a zarr stack. A condition that is not given comes from the file.
    """

    inputs: Inputs
    emissivity: Annotated[Any, or_map(CONDITIONS["emissivity"])] = None
    conditions: Annotated[
        Path | None, File("A table of any of the above, by time or by frame.", metavar="LOG.csv")
    ] = None
    calibration: Annotated[
        Path | None,
        File("From `thermopiv calibrate`. FLIR files carry their own.", metavar="CAMERA.zarr"),
    ] = None
    bad_pixels: Annotated[
        Path | str | None,
        File(
            "Repair these too: auto finds them, or they are non-zero in an image.",
            "auto",
            metavar="auto|FILE",
        ),
    ] = None
    frame_rate: Annotated[
        float | None, Interval("Time between frames.", "Hz", unset="the files' timestamps")
    ] = None
    unit: TemperatureUnit = None
    backend: Backend = "auto"

    @property
    def emissivity_map(self) -> Path | None:
        return self.files().get("emissivity")

    @property
    def set_conditions(self) -> dict[str, float]:
        return {name: v for name, v in self if name in CONDITIONS and isinstance(v, float)}

    def recorded(self) -> dict[str, Any]:
        """Results have a map apart from the number."""
        values = super().recorded()
        if self.emissivity_map:
            return values | {"emissivity": None, "emissivity_map": values["emissivity"]}
        return values | {"emissivity_map": None}

    def decisive(self) -> dict[str, Any]:
        return {name: v for name, v in super().decisive().items() if name != "emissivity_map"}
