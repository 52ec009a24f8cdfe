"""Masks drawn as images."""

import os

import numpy as np

from thermopiv.errors import InputError
from thermopiv.stacks.formats import cause, identify
from thermopiv.stacks.stack import size_text


def read_mask(path: str | os.PathLike[str], shape: tuple[int, ...]) -> np.ndarray:
    """A boolean (y, x) array, true where the image is not zero: where there is no flow."""
    path = os.path.expanduser(path)
    try:
        with open(path, "rb") as file:
            lossy = file.peek(2).startswith(b"\xff\xd8")
            reader = identify(file)
            layouts = reader.scan(file).layouts
            file.seek(0)
            pixels = reader.read(file, 0, 0, np.empty(layouts[0].shape, layouts[0].dtype))
    except Exception as error:
        raise InputError(
            f"Cannot read the mask {path}: {cause(error)}. Give a PNG, TIFF or BMP image."
        ) from error
    if len(layouts) > 1:
        raise InputError(f"The mask {path} has {len(layouts)} pages. Save it as a single image.")
    if pixels.shape[:2] != tuple(shape):
        raise InputError(
            f"The mask {path} is {size_text(pixels.shape)}, but the frames are "
            f"{size_text(shape)}. Draw the mask on a frame, and save it at the same size."
        )
    if lossy and ((pixels > 0) & (pixels < 32)).any():
        raise InputError(
            f"The mask {path} is a JPEG whose black is not exactly zero, so it would hide good "
            "flow. Threshold it, and save it as PNG."
        )
    # Any channel counts: a dark colour may round to zero as grey.
    return np.asarray(np.atleast_3d(pixels).any(axis=2))
