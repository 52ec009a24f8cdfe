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
    name = name.replace(".", "/")  # a struct's field, as MATLAB writes it
    if _is_hdf5(file):
        return hdf5.scan(file, name)
    CACHE.forget(file.name)  # a file's time may be too coarse to show that it was rewritten
    _, axes, dtype = _variable(file, name)
    return contents(axes, dtype, is_matlab=True)


def read(
    file: BufferedReader, page: int, bookmark: int, out: np.ndarray, name: str = ""
) -> np.ndarray:
    name = name.replace(".", "/")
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
    numeric = {
        one: (shape, _DTYPES[kind]) for one, (shape, kind) in listed.items() if kind in _DTYPES
    }
    if name not in numeric:
        for struct in (one for one, (_, kind) in listed.items() if kind == "struct"):
            numeric |= {one: (v.shape, v.dtype.str) for one, v in _arrays(file, struct).items()}
    if name not in numeric:
        images = [one for one, (shape, _) in numeric.items() if min(shape[:2]) >= NARROWEST]
        name = only_variable(images, name, file.name)
    shape, dtype = numeric[name][0], np.dtype(numeric[name][1])
    check_fits(math.prod(shape), size_of(file), 1032)  # the most that deflate can expand
    return name, matlab_axes(shape), dtype


def _load(file: BufferedReader, name: str) -> np.ndarray:
    values = _arrays(file, name.partition("/")[0]).get(name)
    if values is None:
        raise ValueError(f"its variable {name} is complex or damaged")
    return values


def _arrays(file: BufferedReader, variable: str) -> dict[str, np.ndarray]:
    """The real array that a variable is, or those in its fields."""
    from scipy.io import loadmat

    file.seek(0)
    found, waiting = {}, [(variable, loadmat(file, variable_names=[variable])[variable])]
    while waiting:
        name, values = waiting.pop()
        if not isinstance(values, np.ndarray):
            continue
        if values.dtype.names and values.size == 1:
            waiting += [(f"{name}/{field}", values[field].item()) for field in values.dtype.names]
        elif values.dtype.kind in "buif":
            found[name] = values
    return found
