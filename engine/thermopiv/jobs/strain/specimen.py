"""A strain job's look at its frames: which is the reference, and where the specimen is in it."""

import re
from contextlib import suppress

import numpy as np

from thermopiv import backends
from thermopiv.errors import SettingError, warn
from thermopiv.extensometry.extensometer import gauge_length
from thermopiv.extensometry.increments import Increments
from thermopiv.extensometry.outline import blank_parts
from thermopiv.extensometry.pattern import examine
from thermopiv.extensometry.settings import StrainSettings
from thermopiv.extensometry.tracking import Tracker
from thermopiv.jobs.strain.settings import Settings
from thermopiv.stacks import Stack, UnreadableFrame, read_mask
from thermopiv.stacks.names import folder_and_stem
from thermopiv.velocimetry.survey import interlacing
from thermopiv.velocimetry.symptoms import Tiling, is_interlaced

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
    job: Settings, first: np.ndarray, mask: np.ndarray | None
) -> tuple[Increments, Tracker, list[str]]:
    """The grid, for its layout alone, the points to follow, and a note on what was left out."""
    grid, tracker = _followed(job, first, mask)
    blank = blank_parts(first, grid.pattern, None if job.mask else mask)
    if job.mask:
        if mask is not None and _is_inverse(blank, mask):
            warn(f"{job.mask} hides the speckles, and leaves what has none. Try --invert-mask.")
    elif job.find_specimen and blank.any():
        share = f"{blank.mean():.0%} of the first frame has no speckles"
        try:
            found = _followed(job, first, blank if mask is None else mask | blank)
            return *found, [f"{share}, and is left out. To follow it, add --no-find-specimen."]
        except SettingError as error:
            warn(f"{share}, but is followed too, so the strain along its edge is false. {error}")
    return grid, tracker, []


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
