"""A job's windows, where its result has a say: `auto` chooses once, and a preset may change."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from thermopiv.errors import warn
from thermopiv.jobs.piv.looking import look
from thermopiv.jobs.piv.masks import open_masks
from thermopiv.jobs.piv.settings import Settings
from thermopiv.jobs.protocol import earlier_attributes
from thermopiv.results import read_attributes
from thermopiv.stacks import Pairs
from thermopiv.velocimetry import schedule
from thermopiv.velocimetry.background import EXTREMES
from thermopiv.velocimetry.settings import Chosen, PivSettings, Windows, as_typed, parse_windows

_HARMFUL = 2.0  # a window's cost over the least: about 40 % more error
_FIRST_FINE = parse_windows("96,48,24,16,12,8,8,8", "windows")


def kept(jobs: Iterable[Settings]) -> Chosen | None:
    """The choice that an earlier turn made for any of these jobs, which share one."""
    for job in jobs:
        attrs = earlier_attributes(job)
        if (reason := attrs.get("windows_reason")) and (windows := _windows_of(job.output)):
            return Chosen.of(windows, reason)
    return None


def as_begun(job: Settings) -> Settings | None:
    """The job without the refinement, if its result is from a release whose `fine` had none."""
    stored = earlier_attributes(job).get("settings", {})
    if not job.refine or stored.get("preset") != "fine" or stored.get("refine"):
        return None
    if "refine" in stored and _windows_of(job.output) != _FIRST_FINE:  # mending adds the key
        return None
    is_presets = job.windows == PivSettings(preset="fine").windows
    return job.replace(refine=False, windows=_FIRST_FINE if is_presets else job.windows)


def examine(job: Settings, pairs: Pairs) -> schedule.Findings:
    mask, masks = open_masks(job, pairs)
    schedule.check(job, pairs.shape, mask)
    found, method, _ = look(job, pairs, mask)
    images = None
    if method != "none":
        images = schedule.sampled_background(method, pairs.one, len(pairs))
    if images is not None and method in EXTREMES and not job.background and found.prints(images):
        images = None
    mask_of = partial(masks.read, shape=pairs.shape) if masks else None
    return schedule.examine(
        job, pairs.shape, pairs.one, len(pairs), found.traits, images, mask, mask_of, job.cores
    )


def choose(jobs: Sequence[Settings], findings: Sequence[schedule.Findings]) -> Chosen:
    """For jobs on one grid. A reference's mean field is subtracted, so its grid is theirs."""
    job, pooled = jobs[0], schedule.Findings.pooled(findings)
    own = pooled.windows(job)
    theirs = next(
        filter(None, (one.reference and _windows_of(one.reference) for one in jobs)), None
    )
    if not theirs or theirs[-1] == own[-1]:
        return own
    costs = pooled.costs
    if costs and costs.get(max(theirs[-1]), float("inf")) > _HARMFUL * min(costs.values()):
        warn(
            f"The reference's grid needs a last window of {as_typed(theirs[-1:])} px, which suits "
            f"this flow badly. Process the reference with {job.label('windows')} {as_typed(own)}."
        )
    return pooled.windows(job, theirs[-1])


def _windows_of(result: Path) -> Windows | None:
    stored = (read_attributes(result) or {}).get("settings", {}).get("windows")
    return parse_windows(stored, "windows") if stored else None
