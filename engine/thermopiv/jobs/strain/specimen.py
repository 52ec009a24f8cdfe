"""A strain job's look at its frames: which is the reference, and where the specimen is in it."""

import re
from contextlib import suppress

import numpy as np
from scipy import ndimage

from thermopiv import backends
from thermopiv.errors import SettingError, warn
from thermopiv.extensometry.extensometer import gauge_length
from thermopiv.extensometry.increments import Increments
from thermopiv.extensometry.outline import blank_parts, moving
from thermopiv.extensometry.pattern import examine
from thermopiv.extensometry.settings import StrainSettings
from thermopiv.extensometry.tracking import Tracker
from thermopiv.jobs.strain.settings import Settings
from thermopiv.stacks import Stack, UnreadableFrame, read_mask
from thermopiv.stacks.names import folder_and_stem
from thermopiv.velocimetry.selfcheck import choose_backend
from thermopiv.velocimetry.survey import interlacing
from thermopiv.velocimetry.symptoms import Tiling, is_interlaced

_TRIALS = 4  # frames
_CLEAR_SHIFT = 1.0  # px
_REFERENCE = re.compile(r"(?<![a-z])(ref|reference|un(deformed|strained|loaded)|initial)(?![a-z])")


def look_at(job: Settings, stack: Stack) -> None:
    named = [name for name in stack.names if _REFERENCE.search(folder_and_stem(name)[1].lower())]
    if job.reference_frame is None and named and named[0] != stack.names[0]:
        warn(
            f"Strain is measured from {stack.names[0]}, which comes first in the order. If the "
            f'unstrained state is {named[0]}, add --reference-frame "{named[0]}".'
        )
    with suppress(UnreadableFrame):  # the run reports it
        tiles = Tiling.of(stack.shape, None, None).cut(stack[len(stack) // 2])
        if not job.deinterlace and is_interlaced(tiles[None]):
            warn(interlacing(job.label("deinterlace")))


def given_mask(job: Settings, shape: tuple[int, int]) -> np.ndarray | None:
    mask = read_mask(job.mask, shape) ^ job.invert_mask if job.mask else None
    if not job.roi:
        return mask
    left, top, width, height = job.roi
    if left + width > shape[1] or top + height > shape[0]:
        raise SettingError(
            f"roi {job.roi} (left, top, width, height) reaches outside the {shape[1]} x "
            f"{shape[0]} px image. Move it or make it smaller."
        )
    outside = np.ones(shape, bool)
    outside[top : top + height, left : left + width] = False
    return outside if mask is None else mask | outside


def set_up(
    job: Settings, stack: Stack, first: np.ndarray, mask: np.ndarray | None
) -> tuple[Increments, Tracker, np.ndarray | None, float]:
    """The grid, for its layout alone, the points to follow, their mask, and its blank share."""
    grid, tracker = _followed(job, first, mask)
    if job.mask and mask is not None:
        if _is_inverse(blank_parts(first, grid.pattern, mask.copy), mask):
            warn(f"{job.mask} hides the speckles, and leaves what has none. Try --invert-mask.")
    elif job.find_specimen:
        within = np.ones(first.shape, bool) if mask is None else ~mask
        blank = within & blank_parts(
            first, grid.pattern, lambda: within & _moving(job, stack, first, grid)
        )
        if blank.any():
            try:
                _check_room(job, grid, whole := blank | ~within)
                return *_followed(job, first, whole), whole, float(blank.mean())
            except SettingError as error:
                warn(
                    f"{blank.mean():.0%} of the first frame has no speckles, but is followed too, "
                    f"so the strain along its edge is false. {error}"
                )
    return grid, tracker, mask, 0.0


def _moving(job: Settings, stack: Stack, first: np.ndarray, grid: Increments) -> np.ndarray:
    """The pixels that have moved by the first of some ever later frames to show a clear shift."""
    measure = Increments(
        StrainSettings.within(job),
        grid.pattern,
        first.shape,
        choose_backend("numpy" if job.backend == "numpy" else "auto"),
    )
    spots, shifts = grid.pattern.spots(first), np.full((2, len(grid.y), len(grid.x)), np.nan)
    for frame in np.unique(np.geomspace(1, len(stack) - 1, _TRIALS).round().astype(int)):
        with suppress(UnreadableFrame):
            later, flags = measure(spots, grid.pattern.spots(stack[int(frame)]), job.cores)
            if 2 * np.count_nonzero(flags == 0) < np.isfinite(shifts[0]).sum():
                break
            shifts = later
            if np.count_nonzero(np.hypot(*shifts) > _CLEAR_SHIFT) > 0.05 * flags.size:
                break
    # Each pixel's nearest point, with a rim of points that have not moved round the grid.
    rows, columns = (
        np.clip(np.rint((np.arange(size) - at[0]) / (at[1] - at[0])), -1, len(at)).astype(int) + 1
        for size, at in zip(first.shape, (grid.y, grid.x), strict=True)
    )
    return np.asarray(np.pad(moving(*shifts), 1)[np.ix_(rows, columns)])


def _check_room(job: Settings, grid: Increments, mask: np.ndarray) -> None:
    """Points that fit at first are lost in a narrow strip, as soon as it moves a little."""
    narrower = ndimage.maximum_filter(mask, round(grid.x[1] - grid.x[0]) + 1)
    tracker = Tracker(grid.x, grid.y, grid.windows[-1], job.strain_window, narrower)
    tracker.advance(np.zeros((2, *tracker.flags.shape)), np.zeros_like(tracker.flags))
    if tracker.flags.all():
        raise SettingError("The specimen is too narrow for the windows. Choose smaller --windows.")


def _is_inverse(blank: np.ndarray, mask: np.ndarray) -> bool:
    return bool(mask.any() and blank[~mask].mean() > 0.5 > blank[mask].mean())


def _followed(
    job: Settings, first: np.ndarray, mask: np.ndarray | None
) -> tuple[Increments, Tracker]:
    pattern = examine(first, mask, job.speckles, job.deinterlace)
    grid = Increments(StrainSettings.within(job), pattern, first.shape, backends.select("numpy"))
    tracker = Tracker(grid.x, grid.y, grid.windows[-1], job.strain_window, mask)
    window = "{} x {} px".format(*grid.windows[-1])
    if tracker.flags.all():
        raise SettingError(
            f"No {window} window fits within the mask or roi. Choose smaller windows."
        )
    if ends := job.extensometer:
        still = tracker.displacement[..., 0]
        if np.isnan(gauge_length(grid.x, grid.y, still, still, np.reshape(ends, (2, 2)))):
            raise SettingError(
                f"extensometer {ends} has an end that cannot be followed. Keep both ends a "
                f"{window} window away from the edges of the image and of the mask."
            )
    return grid, tracker
