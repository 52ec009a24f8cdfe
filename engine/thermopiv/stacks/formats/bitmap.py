"""BMP and JPEG, through Pillow, which refuses a truncated file where libjpeg would pad it."""

import os
from io import BufferedReader

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile
from PIL.ImageFile import ImageFile
from PIL.JpegImagePlugin import JpegImageFile

from thermopiv.stacks.formats import remarks
from thermopiv.stacks.formats.base import Contents, checked_layout, expect
from thermopiv.stacks.limits import check_fits

_BYTE = np.dtype(np.uint8)


def scan(file: BufferedReader) -> Contents:
    image = _open(file)
    layout = checked_layout(image.height, image.width, _BYTE, 8)
    # Pixels a byte: a plain BMP spends at least a bit on each, and JPEG a bit on each 8 x 8 block.
    densest = 8 if image.info.get("compression") in (0, 3) else 1024
    check_fits(image.height * image.width, os.fstat(file.fileno()).st_size, densest)
    across, down = image.info.get("jfif_density") or image.info.get("dpi") or (0, 0)
    said = remarks.pixel_shape(float(down), float(across))
    return Contents([layout], remarks=said + remarks.exif(image.info.get("exif", b"")))


def read(file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
    image = _open(file)
    expect((image.height, image.width), _BYTE, out)
    if image.mode == "P":
        palette = np.reshape(image.getpalette() or [], (-1, 3))
        grey = bool((palette == palette[:, :1]).all())
    else:
        grey = image.mode in ("1", "L")
    mode = "L" if grey else "RGB"
    return np.asarray(image if image.mode == mode else image.convert(mode))


def _open(file: BufferedReader) -> ImageFile:
    return BmpImageFile(file) if file.peek(2).startswith(b"BM") else JpegImageFile(file)
