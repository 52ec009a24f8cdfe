"""NumPy's .npy, mapped one frame at a time. Pickled objects are never loaded."""

import math
from io import BufferedReader

import numpy as np
from numpy.lib import format as npy

from thermopiv.stacks.axes import plain_axes
from thermopiv.stacks.formats.arrays import contents, describe
from thermopiv.stacks.formats.base import Contents, expect
from thermopiv.stacks.formats.binary import fields_at, size_of
from thermopiv.stacks.limits import check_fits


def scan(file: BufferedReader) -> Contents:
    shape, _, dtype = _header(file)
    return contents(plain_axes(shape), dtype)


def read(file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
    shape, fortran, dtype = _header(file)
    layout, _ = describe(shape, dtype)
    expect(layout.shape, layout.dtype, out)
    array = np.memmap(file, dtype, "r", file.tell(), shape, "F" if fortran else "C")
    out[...] = array[tuple(plain_axes(shape).place(page)[:-2])]
    return out


def _header(file: BufferedReader) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Leaves the file at the first pixel."""
    version, length = fields_at(file, 6, "<BxI")
    if version not in (1, 2, 3) or (version > 1 and length > size_of(file)):
        raise ValueError("its header is damaged")
    file.seek(8)
    try:
        parse = npy.read_array_header_1_0 if version == 1 else npy.read_array_header_2_0
        shape, fortran, dtype = parse(file)
    except Exception as error:  # the header is parsed as Python, which fails in many ways
        raise ValueError("its header is damaged") from error
    describe(shape, dtype)
    claimed, held = math.prod(shape) * dtype.itemsize, size_of(file) - file.tell()
    check_fits(claimed, held)
    if claimed < held:
        raise ValueError("it is longer than its header says: damaged, or several arrays in one")
    return shape, fortran, dtype
