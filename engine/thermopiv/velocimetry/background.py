"""The background of a recording: which one to take, and how it is found batch by batch."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from thermopiv.backends import best_host
from thermopiv.backends.interface import Backend, on_device, on_host
from thermopiv.errors import SettingError, warn
from thermopiv.velocimetry.survey import Read

METHODS = ("min", "max", "mean", "median", "none")
EXTREMES = ("min", "max")
NOUNS = {"min": "minimum", "max": "maximum", "mean": "mean", "median": "median"}
FEWEST_PAIRS = 20
_FOLDS: dict[str, np.ufunc] = {"min": np.fmin, "max": np.fmax, "mean": np.add}
_STILL_LIMIT = 0.05  # share of the tiles
_BARE = 0.2  # of the detail that a well-seeded tile keeps
_TILE = 32  # px
_MEDIAN_PAIRS = (9, 63)  # fewest and most
_MEDIAN_BYTES = 256 * 2**20


def check(asked: str | None, pairs: int) -> None:
    if asked in NOUNS and pairs == 1:
        raise SettingError(
            f"background {asked!r} would erase a single pair: the {NOUNS[asked]} of one pair is "
            "that pair. Give more pairs, or use --background none."
        )


def suited(asked: str, dark: bool) -> tuple[str, list[str]]:
    """The method that does what was meant, and the doubt if that is another."""
    right = "max" if dark else "min"
    if asked not in EXTREMES or asked == right:
        return asked, []
    shade, other = ("dark", "bright") if dark else ("bright", "dark")
    return right, [
        f"The particles are {shade}, so the {NOUNS[asked]} would hold them all, and the "
        f"{NOUNS[right]} is the background instead. If they are not, set --particles {other}."
    ]


def printing(method: str) -> str:
    return (
        f"The {NOUNS[method]} holds a pattern of its own, which draws every pair's vectors towards "
        "one field and lowers the stresses. Use --background median, or none."
    )


def choose(asked: str | None, pairs: int, dark: bool, still: float) -> tuple[str, str]:
    """A job's method, and the reason for it. Unasked, it must hold no particles."""
    if asked:
        method, doubts = suited(asked, dark)
        if asked != "none" and pairs < FEWEST_PAIRS:
            doubts.append(
                f"The {NOUNS[method]} of only {pairs} pairs may hold particles, which are then "
                "lost. Compare with --background none."
            )
        for doubt in doubts:
            warn(doubt)
        return method, "as asked" if method == asked else f"in place of {asked}"
    method = "max" if dark else "min"
    if pairs < FEWEST_PAIRS:
        return "none", f"the {NOUNS[method]} of fewer than {FEWEST_PAIRS} pairs may hold particles"
    if still > _STILL_LIMIT:
        return "none", (
            f"{100 * still:.0f} % of the image hardly changes; "
            f"if that is glare and not slow particles, add --background {method}"
        )
    return method, "there are enough pairs, and the particles move"


def declined(method: str) -> str:
    return f"in a trial, the {NOUNS[method]} printed a pattern of its own into the frames"


@dataclass
class Pile:
    """The minimum, maximum or sum of some pairs, for each exposure: the two pulses differ."""

    method: str
    images: np.ndarray | None = None  # None while there is no pair
    count: np.ndarray | None = None  # behind each pixel of a sum

    @classmethod
    def of(cls, method: str, a: Any, b: Any, backend: Backend) -> Self:
        if not (len(a) or len(b)):
            return cls(method)
        if method == "min" and len(a) and len(b):
            if backend.name == "cuda" and not on_device(a):  # the upload alone would take longer
                backend = best_host()
            return cls(method, np.stack([backend.minimum(a), backend.minimum(b)]))
        both = on_host(a), on_host(b)
        if method in EXTREMES:
            return cls(method, np.stack([_extreme(method, frames) for frames in both]))
        sums = [np.sum(frames, 0, float, where=np.isfinite(frames)) for frames in both]
        return cls(method, np.stack(sums), np.stack([np.isfinite(f).sum(0, "i4") for f in both]))

    def add(self, a: np.ndarray, b: np.ndarray) -> None:
        """One more pair, as two frames."""
        if self.images is None:
            if self.method in EXTREMES:
                self.images = np.stack([a, b])
                return
            self.images, self.count = np.zeros((2, *a.shape)), np.zeros((2, *a.shape), "i4")
        for exposure, frame in enumerate((a, b)):
            image = self.images[exposure]
            if self.count is None:
                _FOLDS[self.method](image, frame, image)
            else:
                known = np.isfinite(frame) if frame.dtype.kind == "f" else True
                self.count[exposure] += known
                np.add(image, frame, out=image, where=known)

    def merge(self, later: Self) -> Self:
        if self.images is None:
            return later
        if later.images is not None:
            _FOLDS[self.method](self.images, later.images, out=self.images)
        if self.count is not None and later.count is not None:
            self.count += later.count
        return self

    def paste(self, tile: Self, window: tuple[slice, ...], shape: tuple[int, int]) -> None:
        for name in ("images", "count"):
            if (part := getattr(tile, name)) is not None:
                if getattr(self, name) is None:
                    setattr(self, name, np.empty((2, *shape), part.dtype))
                getattr(self, name)[:, *window] = part

    def background(self) -> np.ndarray | None:
        if self.images is None or self.count is None:
            return self.images
        return np.asarray(self.images / np.where(self.count, self.count, np.nan), np.float32)


def _extreme(method: str, frames: np.ndarray) -> np.ndarray:
    """Of no frames, it is what any frame replaces."""
    neutral: Any = np.nan if frames.dtype.kind == "f" else method == "min"
    if frames.dtype.kind in "iu":
        neutral = getattr(np.iinfo(frames.dtype), "max" if method == "min" else "min")
    return np.asarray(_FOLDS[method].reduce(frames, initial=neutral))


def median(read: Read, pairs: int, pair_bytes: int) -> np.ndarray | None:
    """Of as many pairs, spread over the recording, as memory allows."""
    count = min(int(np.clip(_MEDIAN_BYTES // pair_bytes, *_MEDIAN_PAIRS)), pairs)
    sample = [
        [on_host(one) for one in pair] for pair in filter(None, map(read, spread(pairs, count)))
    ]
    if not sample:
        return None
    images = np.empty((2, *sample[0][0].shape), np.float32)
    for exposure, row in np.ndindex(images.shape[:2]):
        # Sorted, so that NaN comes last and can be left out.
        ordered = np.sort([pair[exposure][row] for pair in sample], axis=0).astype(np.float32)
        known = np.count_nonzero(~np.isnan(ordered), axis=0)
        middle = np.take_along_axis(ordered, np.stack([(known - 1) // 2, known // 2]), axis=0)
        images[exposure, row] = middle.mean(axis=0)
    return images


def spread(pairs: int, count: int) -> list[int]:
    return list(dict.fromkeys(np.linspace(0, pairs - 1, count).round().astype(int).tolist()))


def still_share(
    frame: np.ndarray, extreme: np.ndarray, mask: np.ndarray | None, glare: bool
) -> float:
    """The share of tiles in which subtracting `extreme` would erase most of the fine detail.

    Moving particles and noise survive the subtraction; particles at rest do not. Where `glare` is
    known to lie over moving particles, only tiles that are left with far less than others count.
    """
    image = frame.astype(np.float32)
    image[~np.isfinite(image)] = np.nan
    if mask is not None:
        image[mask] = np.nan
    before, after = _detail(image), _detail(image - extreme)
    erased = after < before / 2
    if glare:
        erased &= after < _BARE * np.percentile(after[before > 0], 80)
    return int(np.sum(erased)) / max(int(np.sum(before > 0)), 1)


def _detail(image: np.ndarray) -> np.ndarray:
    """Each tile's energy in a mixed second difference, which sees spots but not smooth light."""
    across = image[:, 2:] - image[:, :-2]
    energy = np.nan_to_num(np.square(across[2:] - across[:-2]), copy=False)
    rows, columns = (np.arange(0, size, _TILE) for size in energy.shape)
    return np.add.reduceat(np.add.reduceat(energy, columns, axis=1), rows, axis=0)
