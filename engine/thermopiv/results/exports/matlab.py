"""MATLAB's level 5 MAT-file. SciPy writes only whole arrays, so series are appended here."""

import struct
from typing import Any, BinaryIO

import numpy as np
from scipy.io import savemat

from thermopiv.errors import SettingError
from thermopiv.results.exports.selection import Selection
from thermopiv.results.exports.target import Target

MAX_BYTES = 2**31 - 1024  # of one variable
_INT8, _INT32, _UINT32, _MATRIX = 1, 5, 6, 14
# The array's class, and the type of its data element.
_TYPES = {
    **{"f8": (6, 9), "f4": (7, 7), "i1": (8, 1), "u1": (9, 2), "b1": (9, 2), "i2": (10, 3)},
    **{"u2": (11, 4), "i4": (12, 5), "u4": (13, 6), "i8": (14, 12), "u8": (15, 13)},
}


def write(chosen: Selection, target: Target) -> None:
    names = [str(name) for name in chosen.data.variables]
    series = [name for name in names if len(chosen.dims(name)) > 2]
    for name in series:
        if (array := chosen.data[name]).nbytes > MAX_BYTES:
            most = MAX_BYTES * len(array) // array.nbytes
            raise SettingError(
                f"{name} is over the 2 GB that a .mat file allows. Export up to {most} at a time "
                "with --pairs, or to NetCDF, which MATLAB reads with ncread."
            )
    small = {name: chosen.whole(name) for name in names if name not in series}
    small = {n: v if v.dtype.kind in "buif" else v.astype(object) for n, v in small.items()}
    about = {**chosen.attrs, "variables": {name: _described(chosen, name) for name in names}}
    with target.file().open("wb") as file:
        savemat(file, {**small, "thermopiv": about}, long_field_names=True, oned_as="column")
        for name in series:
            _append(file, chosen, name)


def _stored_order(items: tuple[Any, ...]) -> tuple[Any, ...]:
    """MATLAB's first index runs fastest, so u(:, :, k) is a map and lies in one piece."""
    return (*items[-2:], *items[:-2][::-1])


def _described(chosen: Selection, name: str) -> dict[str, Any]:
    attrs = {key: v for key, v in chosen.data[name].attrs.items() if v is not None}
    return {**attrs, "dimensions": " ".join(_stored_order(chosen.dims(name)))}


def _append(file: BinaryIO, chosen: Selection, name: str) -> None:
    array = chosen.data[name]
    array_class, element_type = _TYPES[array.dtype.str[1:]]
    head = (
        _element(_UINT32, struct.pack("=II", array_class, 0))
        + _element(_INT32, np.array(_stored_order(array.shape), np.int32).tobytes())
        + _element(_INT8, name.encode())
        + struct.pack("=II", element_type, array.nbytes)
    )
    padding = bytes(-array.nbytes % 8)
    file.write(struct.pack("=II", _MATRIX, len(head) + array.nbytes + len(padding)) + head)
    for layer in chosen.layers(name):
        file.write(layer.tobytes("F"))
    file.write(padding)


def _element(element_type: int, content: bytes) -> bytes:
    return struct.pack("=II", element_type, len(content)) + content + bytes(-len(content) % 8)
