"""The settings of the strain algorithm. Positions are pixels of the first frame."""

from typing import Annotated, Any

from pydantic import model_validator

from thermopiv.settings.forms import (
    Choice,
    Form,
    Interval,
    Number,
    PixelSize,
    Range,
    Several,
    Switch,
    Whole,
)
from thermopiv.settings.model import Settings
from thermopiv.velocimetry.settings import OVERLAP, Deinterlace, Windows, parse_windows, region


class StrainSettings(Settings):
    windows: Annotated[
        Windows | None,
        Form(
            "One size in pixels for each pass.",
            unset="64,32,32,32, more for coarse speckles",
            metavar="SIZES",
            convert=lambda value, label: parse_windows(value, label) or None,  # auto is unset
        ),
    ] = None
    overlap: Annotated[
        float, Number("Share of a window that its neighbour covers.", "1", OVERLAP)
    ] = 0.75
    strain_window: Annotated[
        int,
        Whole(
            "Side of the patch of vectors that gives one strain. Larger is smoother.",
            Range("an odd number from 3 to 99", 3, 99),
            odd=True,
        ),
    ] = 7
    refine: Annotated[
        bool,
        Switch(
            "Fit each frame to the first with a spline, as smooth as the images' noise demands. "
            "Otherwise the windows and the strain window set the smoothing.",
            negatable=True,
            unset="on, unless windows or a strain window is given",
        ),
    ] = False
    speckles: Annotated[
        str, Choice("Their shade against the specimen.", ("auto", "bright", "dark"))
    ] = "auto"
    find_specimen: Annotated[
        bool,
        Switch(
            "Without a mask, leave out a backdrop or a hole that has no speckles.", negatable=True
        ),
    ] = True
    deinterlace: Deinterlace = False
    extensometer: Annotated[
        tuple[float, ...] | None,
        Several(
            "Its ends in the first frame.",
            counts=(4,),
            wanted="the column and row of two different points in the first frame, as four numbers",
            test=lambda ends: ends[:2] != ends[2:],
            unset="along the middle of the specimen",
            metavar="COLUMN,ROW,COLUMN,ROW",
        ),
    ] = None
    roi: Annotated[
        tuple[int, int, int, int] | None,
        region("Follow only the material in these pixels of the first frame."),
    ] = None
    dt: Annotated[float | None, Interval("Time between frames.", unset="what the files say")] = None
    scale: Annotated[float | None, PixelSize('Size of a pixel: "0.05 mm/px" or "20 px/mm".')] = None

    @model_validator(mode="before")
    @classmethod
    def _refined_unless_told_how_to_smooth(cls, values: dict[str, Any]) -> dict[str, Any]:
        told = "strain_window" in values or str(values.get("windows", "auto")) != "auto"
        return {"refine": not told} | values
