"""The settings of the PIV algorithm. Its keywords, flags and job-file keys all come from here."""

from numbers import Integral
from typing import Annotated, Any, Self

from pydantic import model_validator

from thermopiv.errors import SettingError
from thermopiv.settings.forms import (
    POSITIVE,
    Choice,
    Form,
    Interval,
    Number,
    PixelSize,
    Range,
    Several,
    Switch,
    Whole,
    items,
)
from thermopiv.settings.model import Settings

SMALLEST_WINDOW = 8
LARGEST_WINDOW = 256
SMALLEST_ROBUST_WINDOW = 16  # of the passes that start the refinement
WEIGHTINGS = ("mild", "none", "gaussian")
WIDEST_HIGH_PASS = 63
# How each departs from the defaults.
PRESETS: dict[str, dict[str, Any]] = {
    "fast": {"windows": (64, 32, 16), "spline_order": 3},
    "standard": {},
    "fine": {
        "windows": (96, 48, 32, 16, 12, 8, 8, 8),
        "overlap": 0.625,
        "weighting": "gaussian",
        "denoise": True,
        "refine": True,
    },
}
OVERLAP = Range("a share from 0 to below 1, such as 0.5 for 50 %", 0, 1, "[)")
Windows = tuple[tuple[int, int], ...]  # width and height, for each pass
AUTO: Windows = ()  # until `schedule` has chosen
Deinterlace = Annotated[bool, Switch("For interlaced video: use the even rows alone.")]
_PRESET = "the preset's"


class Chosen(tuple[tuple[int, int], ...]):
    """Windows that `auto` has chosen, and why."""

    reason: str

    @classmethod
    def of(cls, windows: Windows, reason: str) -> Self:
        chosen = cls(windows)
        chosen.reason = reason
        return chosen


def as_typed(windows: Windows) -> str:
    return ",".join(str(w) if w == h else f"{w}x{h}" for w, h in windows)


def parse_windows(value: Any, label: str) -> Windows:
    if isinstance(value, str) and value == "auto":
        return AUTO
    if not (entries := items(value)):
        raise SettingError(f"{label} is empty; give one size for each pass, such as 64,32,16,16.")
    return tuple(_window(entry, label) for entry in entries)


def _window(entry: Any, label: str) -> tuple[int, int]:
    sides = items(entry)
    if isinstance(entry, str):
        sides = tuple(int(s) if s.strip().isdecimal() else s for s in entry.lower().split("x"))
    if len(sides) not in (1, 2) or not all(
        isinstance(side, Integral) and int(side) in range(SMALLEST_WINDOW, LARGEST_WINDOW + 1, 2)
        for side in sides
    ):
        raise SettingError(
            f"{label} holds {entry!r}; each pass takes an even size from {SMALLEST_WINDOW} to "
            f"{LARGEST_WINDOW} px, such as 32, or a width and a height, such as 64x32."
        )
    return int(sides[0]), int(sides[-1])


def region(text: str) -> Form:
    return Several(
        text,
        Whole(within=Range("zero or more", 0)),
        (4,),
        wanted="left, top, width and height in whole pixels",
        test=lambda box: min(box[2:]) > 0,
        metavar="LEFT,TOP,WIDTH,HEIGHT",
    )


class PivSettings(Settings):
    preset: Annotated[
        str, Choice("Sets the next six, where they are not given.", tuple(PRESETS))
    ] = "standard"
    windows: Annotated[
        Windows,
        Form(
            "One even size in pixels for each pass, such as 64,32,16,16. 64x32 is 64 wide and "
            "32 high. auto chooses them from a few pairs.",
            unset=_PRESET,
            metavar="SIZES",
            convert=parse_windows,
        ),
    ] = ((64, 64), (32, 32), (16, 16), (16, 16))
    overlap: Annotated[
        float, Number("Share of a window that its neighbour covers.", "1", OVERLAP, unset=_PRESET)
    ] = 0.5
    weighting: Annotated[
        str, Choice("How much more a window's centre counts.", WEIGHTINGS, unset=_PRESET)
    ] = "mild"
    spline_order: Annotated[
        int, Choice("Order of the B-spline that deforms the images.", (3, 5), unset=_PRESET)
    ] = 5
    denoise: Annotated[
        bool,
        Switch(
            "Filter the vectors wherever their detail does not stand above their noise.",
            negatable=True,
            unset=_PRESET,
        ),
    ] = False
    refine: Annotated[
        bool,
        Switch(
            "Fit a spline to the images, as smooth as their noise demands. It takes the place of "
            "windows under 16 px, and of denoise.",
            negatable=True,
            unset=_PRESET,
        ),
    ] = False
    uncertainty: Annotated[
        bool, Switch("Add each vector's one-sigma error, and stresses corrected for noise.")
    ] = False
    ensemble: Annotated[
        bool, Switch("Sum the correlations of all pairs into one mean field, for sparse seeding.")
    ] = False
    direction: Annotated[
        tuple[float, float] | None,
        Several(
            "For frames that were exposed twice, the flow's rough direction in the image: 1,0 is "
            "rightwards, 0,-1 upwards.",
            wanted="the flow's rough direction along the image's columns and rows, such as 1,0 "
            "for rightwards or 0,1 for downwards",
            test=any,
            metavar="RIGHT,DOWN",
        ),
    ] = None
    particles: Annotated[
        str,
        Choice(
            "Their shade against the ground. Dark ones are inverted.", ("auto", "bright", "dark")
        ),
    ] = "auto"
    deinterlace: Deinterlace = False
    keep_repeats: Annotated[bool, Switch("Count pairs that seem to repeat a frame, too.")] = False
    high_pass: Annotated[
        int | None,
        Whole(
            "Subtract each pixel's mean over a square of this odd width.",
            Range(f"an odd width from 3 to {WIDEST_HIGH_PASS} px, such as 9", 3, WIDEST_HIGH_PASS),
            odd=True,
            metavar="PX",
        ),
    ] = None
    normalize_contrast: Annotated[
        bool, Switch("Also divide by the deviation over that square, or else over one of 9 px.")
    ] = False
    intensity_cap: Annotated[
        float | None,
        Number("Limit pixels to so many standard deviations above the floor.", "1", POSITIVE),
    ] = None
    outlier_threshold: Annotated[
        float, Number("Limit of the normalised median test.", "1", POSITIVE)
    ] = 2.0
    tolerance: Annotated[
        float | None,
        Number("Repeat the last pass until its rms correction falls below this.", "px", POSITIVE),
    ] = None
    max_passes: Annotated[int, Whole("Most passes that a tolerance may take, in all.")] = 12
    roi: Annotated[tuple[int, int, int, int] | None, region("Process only these pixels.")] = None
    dt: Annotated[float | None, Interval('Time between the two exposures: "350 us".')] = None
    scale: Annotated[float | None, PixelSize('Size of a pixel: "0.05 mm/px" or "20 px/mm".')] = None
    origin: Annotated[
        tuple[float, float] | None,
        Several(
            "The pixel at which x and y are zero.",
            wanted="its column and its row, in pixels",
            unset="top left, or bottom left if y is up",
            metavar="COLUMN,ROW",
        ),
    ] = None
    y_up: Annotated[bool, Switch("Let y and v point up the image.")] = False

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, values: dict[str, Any]) -> dict[str, Any]:
        # Whoever turns the filter off wants vectors that no smoothing has adapted to the data.
        unfiltered = {"refine": False} if values.get("denoise") is False else {}
        return PRESETS.get(str(values.get("preset")), {}) | unfiltered | values

    @property
    def region(self) -> tuple[slice, slice]:
        """The rows and columns that are processed."""
        if not self.roi:
            return slice(None), slice(None)
        left, top, width, height = self.roi
        return slice(top, top + height), slice(left, left + width)

    def check(self) -> None:
        super().check()
        mode = "ensemble correlation" if self.ensemble else "double-exposed frames"
        for name in ("tolerance", "uncertainty", "denoise", "refine"):
            if (self.ensemble or self.direction) and getattr(self, name):
                cause = ', which the preset "fine" turns on,' if name in PRESETS["fine"] else ""
                raise SettingError(
                    f"{self.label(name)}{cause} does not work with {mode}; leave it out."
                )
