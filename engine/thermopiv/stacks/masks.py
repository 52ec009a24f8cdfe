"""Masks drawn as images."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from typing import NamedTuple

import numpy as np

from thermopiv.errors import InputError
from thermopiv.stacks.formats import SUFFIXES, cause, identify
from thermopiv.stacks.formats.base import Contents
from thermopiv.stacks.listing import expand
from thermopiv.stacks.names import natural_key
from thermopiv.stacks.reach import patiently
from thermopiv.stacks.stack import size_text


class MaskImage(NamedTuple):
    path: str
    page: int
    bookmark: int
    dtype: np.dtype

    def read(self, shape: tuple[int, ...]) -> np.ndarray:
        """A boolean (y, x) array, true where the image is not zero: where there is no flow."""
        return patiently(lambda: self._read(shape), self.path)

    def _read(self, shape: tuple[int, ...]) -> np.ndarray:
        with _opened(self.path) as file:
            lossy = file.peek(2).startswith(b"\xff\xd8")
            out = np.empty(shape, self.dtype)
            pixels = identify(file).read(file, self.page, self.bookmark, out)
        if lossy and ((pixels > 0) & (pixels < 32)).any():
            raise InputError(
                f"The mask {self.path} is a JPEG whose black is not exactly zero, so it would hide "
                "good flow. Threshold it, and save it as PNG."
            )
        # Any channel counts: a dark colour may round to zero as grey.
        return np.asarray(pixels != 0 if pixels.ndim == 2 else pixels.any(axis=2))


def read_mask(path: str | os.PathLike[str], shape: tuple[int, ...]) -> np.ndarray:
    """The mask in a file of one image."""
    first, *others = _pages(os.path.expanduser(path), shape)
    if others:
        raise InputError(f"The mask {path} has {len(others) + 1} pages. Save it as a single image.")
    return first.read(shape)


def mask_files(source: str | os.PathLike[str]) -> list[str]:
    """The absolute paths that a file, a folder or a glob of masks stands for, in natural order."""
    path = os.path.abspath(os.path.expanduser(source))
    if os.path.isfile(path) or not (os.path.isdir(path) or set(path) & set("*?[")):
        return [path]
    files = [
        file
        for file in expand(os.path.join(path, "*") if os.path.isdir(path) else path)
        if file.lower().endswith(SUFFIXES)
    ]
    if not files:
        raise InputError(f"There is no mask image in {path}. Check the path.")
    return sorted(files, key=natural_key)


def find_masks(source: str | os.PathLike[str], shape: tuple[int, ...]) -> tuple[MaskImage, ...]:
    """Every page of those files, checked from the headers."""
    return tuple(page for path in mask_files(source) for page in _pages(path, shape))


def _pages(path: str, shape: tuple[int, ...]) -> list[MaskImage]:
    def scan() -> Contents:
        with _opened(path) as file:
            contents = identify(file).scan(file)
            if contents.cut_short:
                raise ValueError("the file is cut short")
        return contents

    contents = patiently(scan, path) if os.path.lexists(path) else scan()  # a slip needs no wait
    for layout in contents.layouts:
        if layout.shape != tuple(shape):
            raise InputError(
                f"The mask {path} is {size_text(layout.shape)}, but the frames are "
                f"{size_text(shape)}. Draw the mask on a frame, and save it at the same size."
            )
    return [
        MaskImage(path, page, contents.bookmarks[page] if page else 0, layout.dtype)
        for page, layout in enumerate(contents.layouts)
    ]


@contextmanager
def _opened(path: str) -> Iterator[BufferedReader]:
    try:
        with open(path, "rb") as file:
            yield file
    except MemoryError:
        raise
    except Exception as error:
        why = cause(error).partition("; name one")[0]  # a mask takes no ::name
        raise InputError(
            f"Cannot read the mask {path}: {why}. Give a PNG, TIFF or BMP image."
        ) from error
