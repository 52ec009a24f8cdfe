"""The settings of a PIV job: the algorithm's, and those of the recording."""

from pathlib import Path
from typing import Annotated, Any

from thermopiv.errors import SettingError
from thermopiv.fluids import ATMOSPHERE
from thermopiv.jobs.settings import Backend, Inputs, InvertMask, ReferenceFrame, StoredJob
from thermopiv.settings import model
from thermopiv.settings.forms import Choice, File, Form, Number, Switch, Typed, Whole
from thermopiv.velocimetry.settings import PivSettings


def _polygons(value: Any, label: str) -> Any:
    from thermopiv.stacks.polygons import parse_polygons  # which loads NumPy

    return parse_polygons(value, label)


class Rig(model.Settings):
    pressure_drop: Annotated[float, Number("Across the orifice.", "Pa")]
    orifice_bore: Annotated[float, Number("Of the plate.", "m")]
    pipe_bore: Annotated[float, Number("Of the pipe around it.", "m")]
    duct_area: Annotated[float, Number("Of the duct's cross-section.", "m2")]
    temperature: Annotated[float, Number("Of the fluid.", "K")]
    pressure: Annotated[float, Number("Absolute, before the plate.", "Pa")] = ATMOSPHERE
    fluid: Annotated[str, Form("As CoolProp names it.")]
    rpm: Annotated[float, Number("Of the duct.")] = 0.0


class PlaneSettings(PivSettings):
    """What the planes of a campaign may share."""

    pairing: Annotated[
        str,
        Choice(
            "ab pairs frames 1-2, 3-4, ...; consecutive pairs 1-2, 2-3, ...; reference pairs 1-2, "
            "1-3, ...; double is for frames that were exposed twice, and needs a direction.",
            ("ab", "consecutive", "reference", "double"),
        ),
    ] = "ab"
    reference_frame: ReferenceFrame = None
    gap: Annotated[
        int, Whole("With consecutive, pair each frame with the Nth after it: 4 gives 1-5, 2-6, ...")
    ] = 1
    pair_by: Annotated[
        str,
        Choice(
            "Where names leave doubt. series: one folder or prefix for each exposure; number: "
            "within each series; odd, even: the first exposures' numbers; order: as sorted; "
            "halves: both exposures in one image.",
            ("auto", "series", "number", "odd", "even", "order", "halves"),
            metavar="RULE",
        ),
    ] = "auto"
    skip_incomplete: Annotated[bool, Switch("Leave out pairs that lack a frame.")] = False
    background: Annotated[
        str | None,
        Choice(
            "Subtract this of each pixel over the recording. max is for dark particles.",
            ("min", "max", "mean", "median", "none"),
            unset="min or max, where a trial shows it to be safe",
        ),
    ] = None
    mask: Annotated[
        Path | None,
        File(
            "Image that is non-zero where there is no flow; or a folder, glob or multi-page file "
            "with one for each pair."
        ),
    ] = None
    invert_mask: InvertMask = False
    mask_polygons: Annotated[
        Any,
        Form(
            "Polygons of [column, row] corners to mask; or a list of them for each pair.",
            flag=False,
            recorded=False,
            convert=_polygons,
        ),
    ] = None
    bulk_velocity: Annotated[
        Any, Typed('Ub, by which the statistics are also scaled: "0.33 m/s", or "5 px".')
    ] = None
    diameter: Annotated[Any, Typed('D, for x/D and y/D: "60 mm", or "900 px".')] = None
    rig: Annotated[
        Rig | None, model.Table("An orifice and the rpm, which give Ub, Re and Ro.", Rig)
    ] = None
    reference: Annotated[
        Path | None,
        File("A result of the rig at rest, whose mean field is subtracted.", metavar="REST.zarr"),
    ] = None


class Settings(StoredJob, PlaneSettings):
    """INPUT is a folder, a glob, image files or a zarr stack. Open the result with
    xarray.open_zarr. Without dt, the files' own is used if they have one.
    """

    inputs: Inputs
    position: Annotated[float | None, Number("z of the light sheet.", "m")] = None
    backend: Backend = "auto"

    def check(self) -> None:
        super().check()
        # Neither is implied by the other: a wrong guess would give plausible vectors.
        if self.pairing == "double" and not self.direction:
            raise SettingError(
                "pairing is double, and such a frame cannot tell which way the flow goes. "
                "Give its direction, such as 1,0 for rightwards or 0,1 for downwards."
            )
        if self.direction and self.pairing != "double":
            raise SettingError(
                f"direction is for frames that were exposed twice, and pairing is {self.pairing}. "
                "Set pairing to double, or leave direction out."
            )
        if self.reference_frame is not None and self.pairing != "reference":
            raise SettingError(f"{self.label('reference_frame')} needs --pairing reference.")
        if self.gap > 1 and self.source.spelt["dt"] != "dt":
            raise SettingError(
                f"{self.label('dt')} could mean two things with a gap of {self.gap} frames. Give "
                "dt, the time between a pair's two exposures."
            )
        if self.rig and self.bulk_velocity is not None:
            raise SettingError("bulk_velocity and [rig] are both given. Remove one of them.")
        if self.rig and not (self.diameter and self.scale):
            raise SettingError("[rig] needs scale, and the duct's hydraulic diameter as diameter.")
