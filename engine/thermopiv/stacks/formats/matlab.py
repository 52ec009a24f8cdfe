"""MATLAB's .mat: (y, x, frame), through SciPy. Version 7.3 is HDF5, and is read as that."""

import math
from io import BufferedReader

import numpy as np

from thermopiv.stacks.axes import NARROWEST, Axes, matlab_axes
from thermopiv.stacks.chunked.cache import CACHE
from thermopiv.stacks.formats import hdf5
from thermopiv.stacks.formats.arrays import contents, describe, only_variable
from thermopiv.stacks.formats.base import Contents, expect
from thermopiv.stacks.formats.binary import size_of
from thermopiv.stacks.limits import check_fits
from thermopiv.stacks.stamps import stamp

SUFFIXES = (".mat",)
_HDF5 = b"\0\2IM"  # the version in the header of 7.3
_DTYPES = {"double": "f8", "single": "f4", "logical": "u1"} | {
    f"{sign}int{bits}": f"{sign or 'i'}{bits // 8}"
    for sign in ("", "u")
    for bits in (8, 16, 32, 64)
}


def scan(file: BufferedReader, name: str = "") -> Contents:
    if _is_hdf5(file):
        return hdf5.scan(file, name)
    CACHE.forget(file.name)  # a file's time may be too coarse to show that it was rewritten
    _, axes, dtype = _variable(file, name)
    return contents(axes, dtype, is_matlab=True)


def read(
    file: BufferedReader, page: int, bookmark: int, out: np.ndarray, name: str = ""
) -> np.ndarray:
    if _is_hdf5(file):
        return hdf5.read(file, page, bookmark, out, name)
    key = (file.name, name, stamp(file.name))
    found, axes, dtype = CACHE.get(key, lambda: _variable(file, name))
    layout, _ = describe(axes.shape, dtype)
    expect(layout.shape, layout.dtype, out)
    # A variable is compressed as a whole, so it is decoded once for all its frames.
    size = math.prod(axes.shape) * dtype.itemsize
    values = CACHE.get((*key, "values"), lambda: _load(file, found), memory=size)
    out[...] = values[axes.frame_at(axes.place(page))]
    return out


def _is_hdf5(file: BufferedReader) -> bool:
    start = file.peek(128)
    return start[124:128] == _HDF5 or start.startswith(b"\x89HDF")


def _variable(file: BufferedReader, name: str) -> tuple[str, Axes, np.dtype]:
    from scipy.io import whosmat

    try:
        listed = {one: (shape, kind) for one, shape, kind in whosmat(file)}
    except (MemoryError, OSError):
        raise
    except Exception as error:  # SciPy fails in many ways on what it does not know
        raise ValueError("it is damaged, or not a MATLAB file of version 4 to 7.3") from error
    numeric = [one for one, (_, kind) in listed.items() if kind in _DTYPES]
    if name not in numeric:
        images = [one for one in numeric if min(listed[one][0][:2]) >= NARROWEST]
        name = only_variable(images, name, file.name)
    shape, dtype = listed[name][0], np.dtype(_DTYPES[listed[name][1]])
    check_fits(math.prod(shape), size_of(file), 1032)  # the most that deflate can expand
    return name, matlab_axes(shape), dtype


def _load(file: BufferedReader, name: str) -> np.ndarray:
    from scipy.io import loadmat

    file.seek(0)
    values: np.ndarray = loadmat(file, variable_names=[name])[name]
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "buif":
        raise ValueError(f"its variable {name} is complex, sparse or damaged; save real numbers")
    return values
