"""What a PIV job is given, and opening its frames as pairs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from thermopiv.errors import InputError, SettingError
from thermopiv.stacks import Pairs, UnreadableFrame, open_pairs
from thermopiv.stacks.halves import look_stacked
from thermopiv.stacks.masks import mask_files
from thermopiv.stacks.polygons import Polygons
from thermopiv.velocimetry.settings import PivSettings


@dataclass(frozen=True)
class PivJob:
    """Everything that decides what a result holds. Where and how fast it runs is not in here."""

    inputs: tuple[str | Path, ...]
    output: Path
    settings: PivSettings = field(default_factory=PivSettings)
    pairing: str = "ab"
    background: str | None = None  # None: "min" where that is safe
    mask: Path | None = None  # one image, or a folder, glob or multi-page file of one a pair
    backend: str = "auto"
    reference: Path | None = None  # a finished result of the rig at rest, to subtract
    position: float | None = None  # z of the light sheet: the result's attribute "position"
    gap: int = 1
    pair_by: str = "auto"
    skip_incomplete: bool = False
    mask_polygons: Polygons = ()
    pair_polygons: tuple[Polygons, ...] = ()  # one entry for each pair
    rig: Mapping[str, float | str] = field(default_factory=dict)  # the orifice, and Ub, Re and Ro

    def open_pairs(self) -> Pairs:
        self.check_direction()
        return open_pairs(
            list(self.inputs),
            self.pairing,
            gap=self.gap,
            pair_by=self.pair_by,
            skip_incomplete=self.skip_incomplete,
            masks=mask_files(self.mask) if self.mask else (),
        )

    def check_direction(self) -> None:
        """Neither is implied by the other: a wrong guess would give plausible vectors."""
        if self.pairing == "double" and not self.settings.direction:
            raise SettingError(
                "pairing is double, and such a frame cannot tell which way the flow goes. "
                "Give its direction, such as 1,0 for rightwards or 0,1 for downwards."
            )
        if self.settings.direction and self.pairing != "double":
            raise SettingError(
                f"direction is for frames that were exposed twice, and pairing is {self.pairing}. "
                "Set pairing to double, or leave direction out."
            )

    def timed(self, pairs: Pairs) -> "PivJob":
        """With the dt that the files carry, unless one was given."""
        return replace(self, settings=replace(self.settings, dt=self.settings.dt or pairs.interval))

    def with_bulk_velocity(self, parse: Callable[[float | None], float | None]) -> "PivJob":
        """`parse` is given dt, which decides the result's units and may come from the files."""
        speed = parse(self.settings.dt or self.open_pairs().interval)
        return replace(self, settings=replace(self.settings, bulk_velocity=speed))


def check_not_stacked(job: PivJob, pairs: Pairs) -> None:
    """Names cannot tell that each image is a whole pair, but its particles can."""
    if pairs.declared or job.pair_by != "auto":
        return
    try:
        a, b = pairs.read(0, 1)
    except UnreadableFrame:
        return
    if look_stacked(a[0], b[0]):
        first, second = pairs.names(0)
        raise InputError(
            f"The top and bottom halves of {first} match each other better than it matches "
            f"{second}. If each image holds both exposures, add --pair-by halves; if not, add "
            "--pair-by number."
        )
