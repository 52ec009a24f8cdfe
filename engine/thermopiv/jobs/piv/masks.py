"""A job's masks: one that holds for every pair, and one more for each pair."""

import hashlib
from dataclasses import dataclass

import numpy as np

from thermopiv.errors import InputError, SettingError
from thermopiv.jobs.piv.settings import Settings
from thermopiv.stacks import Pairs
from thermopiv.stacks.masks import MaskImage, find_masks
from thermopiv.stacks.polygons import Polygons, draw


@dataclass(frozen=True)
class PairMasks:
    """Paths and corners, never pixels, so that a task stays small. Either part may be empty."""

    images: tuple[MaskImage, ...] = ()
    polygons: tuple[Polygons, ...] = ()
    invert: bool = False  # the images

    def __bool__(self) -> bool:
        return bool(self.images or self.polygons)

    def subset(self, start: int, stop: int) -> "PairMasks":
        return PairMasks(self.images[start:stop], self.polygons[start:stop], self.invert)

    def read(self, pair: int, shape: tuple[int, int]) -> np.ndarray:
        mask = draw(self.polygons[pair] if self.polygons else (), shape)
        return mask | (self.images[pair].read(shape) ^ self.invert) if self.images else mask

    def digest(self) -> str | None:
        total = hashlib.sha256(repr(self.polygons).encode())
        for path in dict.fromkeys(image.path for image in self.images):
            with open(path, "rb") as file:
                total.update(hashlib.file_digest(file, "sha256").digest())
        return total.hexdigest() if self else None


def open_masks(job: Settings, pairs: Pairs) -> tuple[np.ndarray | None, PairMasks]:
    source, invert = job.mask, job.invert_mask
    fixed, moving = job.mask_polygons or ((), ())
    images = find_masks(source, pairs.shape) if source else ()
    mask = draw(fixed, pairs.shape) if fixed else None
    if mask is not None and not mask.any():
        raise SettingError("mask_polygons cover no pixel. Give corners as [column, row] in pixels.")
    if len(images) == 1:
        image, images = images[0].read(pairs.shape) ^ invert, ()
        mask = image if mask is None else mask | image
    for count, what in ((len(images), f"masks in {source}"), (len(moving), "sets of polygons")):
        if count not in (0, len(pairs)):
            raise InputError(
                f"There are {count} {what}, but {len(pairs)} pairs. "
                "Give one for all pairs, or one for each pair that is processed."
            )
    if job.ensemble and (images or moving):
        raise SettingError("Ensemble correlation takes one mask for all pairs, not one for each.")
    return mask, PairMasks(images, moving, invert)
