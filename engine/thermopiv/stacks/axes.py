"""Which axes of an array are the rows, the columns and the frames."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

NARROWEST = 5  # a last axis below this holds colours or exposures, and not a row

# The first line to hold a word of an axis's name gives its role.
_ROLES = {
    "layer": r"c|ch|channels?|bands?|colou?rs?|rgba?|wavelengths?|cam|cameras?|views?"
    r"|z|planes?|slices?|depth|levels?",
    "exposure": r"exposures?|pulses?",
    "time": r"t|times?|frames?|pairs?",
    "y": r"y|rows?|height",
    "x": r"x|cols?|columns?|width",
}


class Axes(NamedTuple):
    """Positions among an array's own axes. Any that is not listed has length 1."""

    stored_shape: tuple[int, ...]
    frames: tuple[int, ...]  # none, (frame,) or (pair, exposure)
    image: tuple[int, ...]  # (y, x)

    @property
    def shape(self) -> tuple[int, ...]:
        """(y, x), (frame, y, x) or (pair, 2, y, x), if the array holds frames."""
        return tuple(self.stored_shape[axis] for axis in (*self.frames, *self.image))

    def place(self, page: int) -> list[int]:
        """The index of a frame's first pixel."""
        if page >= math.prod(self.shape[:-2]):
            raise ValueError("the file is cut short")
        index = [0] * len(self.stored_shape)
        for axis in reversed(self.frames):
            page, index[axis] = divmod(page, self.stored_shape[axis])
        return index

    def frame_at(self, index: Sequence[int]) -> tuple[int | slice, ...]:
        """Selects the frame that holds this pixel, with its two axes in the stored order."""
        return tuple(slice(None) if axis in self.image else i for axis, i in enumerate(index))


def plain_axes(shape: tuple[int, ...]) -> Axes:
    every = tuple(range(len(shape)))
    return Axes(shape, every[:-2], every[-2:])


def matlab_axes(shape: tuple[int, ...], in_hdf5: bool = False) -> Axes:
    """(y, x, frame), (y, x, 1, frame) or (y, x, 2, pair). MATLAB reverses them in HDF5."""
    own = list(range(len(shape)))[:: -1 if in_hdf5 else 1]
    frames = [axis for axis in own[:1:-1] if shape[axis] > 1]
    return Axes(shape, tuple(frames), tuple(own[:2]))


def find_axes(shape: tuple[int, ...], names: Sequence[object] = ()) -> Axes:
    """Go by the names where they tell. Raises ValueError with a phrase for a message."""
    if not any(names):
        # Only the first axis is surely time: (1, 3, 1, y, x) is how microscopes store channels.
        if len(shape) > 3 and set(shape[1:-2]) == {1}:
            return plain_axes(shape)._replace(frames=(0,))
        return plain_axes(shape)
    roles = [role_of(name) for name in names]
    long = [axis for axis, size in enumerate(shape) if size > 1]
    if roles.count("y") == roles.count("x") == 1:
        image = [roles.index("y"), roles.index("x")]
    else:  # a light sheet may lie in x and z
        image = [axis for axis in long if roles[axis] not in ("time", "exposure")][-2:]
        if image and (roles[image[0]] == "x" or roles[image[-1]] == "y"):
            image.reverse()
    if len(image) < 2:
        raise ValueError(
            f"its axes ({', '.join(map(str, names))}) of shape {shape} include no y and x; "
            "give an array of images"
        )
    frames = [axis for axis in long if axis not in image]
    for axis in frames:
        colours = not roles[axis] and axis > max(image) and shape[axis] < NARROWEST
        if colours or roles[axis] in ("layer", "y", "x"):
            raise ValueError(
                f"its axis {names[axis]} has {shape[axis]} entries, which are not times; save one "
                "of them as an array of its own, or select it in Python and give that to open_stack"
            )
    frames.sort(key=lambda axis: roles[axis] == "exposure")
    return Axes(shape, tuple(frames), tuple(image))


def role_of(name: object) -> str:
    words = re.findall("[a-z]+", str(name).lower())
    for role, pattern in _ROLES.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return role
    return ""
