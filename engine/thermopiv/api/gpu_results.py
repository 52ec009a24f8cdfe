"""`keep_on_gpu`: a result whose variables are CuPy arrays, on the GPU of the input."""

from typing import Any

import numpy as np
import xarray as xr

from thermopiv.backends.interface import Array, on_device
from thermopiv.errors import SettingError
from thermopiv.stacks.python_arrays import bare


def neighbour(keep_on_gpu: bool, name: str, frames: Any) -> Array | None:
    """The CuPy array beside which the result is to lie; None for a result on the host."""
    if not isinstance(keep_on_gpu, bool | np.bool_):
        raise SettingError(f"keep_on_gpu is {keep_on_gpu!r}; give True or False.")
    if keep_on_gpu and not on_device(bare(frames)):
        raise SettingError(
            f"keep_on_gpu needs input on a GPU, and {name} is not a CuPy array. Give "
            f"cupy.asarray({name}), or leave out keep_on_gpu."
        )
    return bare(frames) if keep_on_gpu else None


def moved(result: xr.Dataset, home: Array | None) -> xr.Dataset:
    """With each variable that the host has made beside `home`. Coordinates stay NumPy's."""
    if home is None:
        return result
    from thermopiv.backends.cuda import beside

    def sent(variable: xr.Variable) -> Array:
        if on_device(variable.data):
            return variable.data
        array = beside.empty(home, variable.shape, variable.dtype)
        beside.fill(array, variable.data)
        return array

    return result.copy(data={name: sent(one.variable) for name, one in result.items()})
