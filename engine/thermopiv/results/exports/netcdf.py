"""NetCDF-4, with the result's own dimensions and attributes."""

import warnings
from typing import Any

import numpy as np

from thermopiv.errors import ThermopivError
from thermopiv.results.exports.selection import Selection
from thermopiv.results.exports.target import Target


def write(chosen: Selection, target: Target) -> None:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "numpy.ndarray size changed")  # as NumPy itself does
            import netCDF4
    except ImportError:
        raise ThermopivError(
            'NetCDF needs netCDF4. In the thermopiv folder, run pip install ".[netcdf]".'
        ) from None
    try:
        with netCDF4.Dataset(target.file(), "w") as file:
            file.setncatts(chosen.attrs)
            for dim, size in chosen.data.sizes.items():
                file.createDimension(str(dim), size)
            for name in chosen.data.variables:
                _add(file, chosen, str(name))
    except RuntimeError as error:
        if str(error).startswith("NetCDF"):  # how the library reports a full disk
            raise OSError(str(error)) from error
        raise


def _add(file: Any, chosen: Selection, name: str) -> None:
    array = chosen.data[name]
    if array.dtype.kind not in "buif":
        file.createVariable(name, str, array.dims)[:] = chosen.whole(name).astype(object)
        return
    dtype = np.dtype(np.uint8) if array.dtype == bool else array.dtype.newbyteorder("=")
    gaps = dtype.kind == "f" and name not in chosen.data.dims
    stored = file.createVariable(name, dtype, array.dims, fill_value=np.nan if gaps else False)
    attrs = {key: v for key, v in array.attrs.items() if type(v) in (str, int, float)}
    if "flag_masks" in array.attrs:
        attrs["flag_masks"] = np.array(array.attrs["flag_masks"], dtype)
    others = [str(coordinate) for coordinate in array.coords if coordinate not in array.dims]
    if others and name in chosen.data.data_vars:
        attrs["coordinates"] = " ".join(others)
    stored.setncatts(attrs)
    for index, layer in zip(np.ndindex(array.shape[:-2]), chosen.layers(name), strict=True):
        stored[(*index, ...)] = layer.astype(dtype, copy=False)
