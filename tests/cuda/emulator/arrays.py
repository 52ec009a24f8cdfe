"""Device arrays. The host sees their values only through a copy on a stream."""

from collections.abc import Callable
from math import prod
from typing import Any, NoReturn

import numpy as np

from emulator.machine import Call, Device, EmulatorError, get_device, machine
from emulator.memory import Allocation, by_address, is_pinned
from emulator.streams import Stream, get_current_stream


def _mirrored(name: str) -> property:
    return property(lambda array: getattr(array._values, name))


class DeviceArray:
    shape, dtype, ndim, size, nbytes, flags = map(
        _mirrored, ("shape", "dtype", "ndim", "size", "nbytes", "flags")
    )

    def __init__(self, allocation: Allocation, values: np.ndarray) -> None:
        self._allocation, self._values = allocation, values

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        """By this and `__array_ufunc__`, xarray knows an array that it can wrap as it is."""
        if function not in (np.ndim, np.shape):
            raise EmulatorError(f"{function.__name__} is not emulated")
        return function(self._values)

    def __array_ufunc__(self, ufunc: np.ufunc, *_: Any, **__: Any) -> NoReturn:
        raise EmulatorError(f"{ufunc.__name__} is not emulated")

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, index: Any) -> "DeviceArray":
        values = self._values[index]
        if not np.may_share_memory(values, self._values):
            raise EmulatorError("only indexing that gives a view is emulated")
        return DeviceArray(self._allocation, values)

    @property
    def device(self) -> Device:
        return Device(self._allocation.device)

    def view(self, dtype: Any = None, type: None = None) -> "DeviceArray":
        return DeviceArray(self._allocation, self._values.view(dtype or self.dtype))

    def reshape(self, *shape: Any, order: str = "C", copy: bool | None = None) -> "DeviceArray":
        if copy or order != "C" or not self.flags.c_contiguous:
            raise EmulatorError("only reshaping that gives a view is emulated")
        return DeviceArray(self._allocation, self._values.reshape(*shape))

    def copy(self, order: str = "C") -> "DeviceArray":
        return computed("copy", np.asarray, self, self.dtype)

    def set(self, arr: np.ndarray, stream: Stream | None = None) -> None:
        self._require_like(arr)
        if not self.flags.c_contiguous:
            raise RuntimeError("Cannot set to non-contiguous array")
        # The driver copies pageable memory aside at once, and reads pinned memory when it likes.
        pinned = is_pinned(arr) and arr.flags.c_contiguous
        values, source = self._values, by_address(arr) if pinned else arr.copy()
        self._transfer("upload", stream, pinned, lambda: np.copyto(values, source))

    def get(
        self,
        stream: Stream | None = None,
        order: str = "C",
        out: np.ndarray | None = None,
        blocking: bool = True,
    ) -> np.ndarray:
        values = self._values
        host = np.empty(self.shape, self.dtype) if out is None else out
        self._require_like(host)
        if not host.flags.c_contiguous:
            raise RuntimeError("`out` cannot be specified when copying to non-contiguous ndarray")
        target = by_address(host)
        stream = self._transfer(
            "download", stream, is_pinned(host), lambda: np.copyto(target, values)
        )
        if blocking or not is_pinned(host):
            stream.synchronize()
        return host

    def _require_like(self, host: np.ndarray) -> None:
        if not isinstance(host, np.ndarray) or host.dtype != self.dtype:
            raise TypeError(f"a NumPy array of {self.dtype} is needed")
        if host.shape != self.shape:
            raise ValueError(f"the shapes {host.shape} and {self.shape} differ")

    def _transfer(
        self, kind: str, stream: Stream | None, pinned: bool, task: Callable[[], None]
    ) -> Stream:
        stream = stream or get_current_stream()
        if stream.device_id != self.device.id:
            if stream.ptr:
                raise EmulatorError("the stream and the array are on different devices")
            stream = get_current_stream(self.device.id)
        machine().log.append(Call(kind, stream, self.nbytes, "pinned" if pinned else "pageable"))
        stream._defer(task)
        return stream


def empty(shape: Any, dtype: Any = float, order: str = "C") -> DeviceArray:
    shape = tuple(shape) if np.iterable(shape) else (shape,)
    allocation = Allocation(prod(shape) * np.dtype(dtype).itemsize)
    values = allocation.block.bytes.view(dtype).reshape(shape, order=order)
    return DeviceArray(allocation, values)


def zeros(shape: Any, dtype: Any = float, order: str = "C") -> DeviceArray:
    array = empty(shape, dtype, order)
    values = array._values
    get_current_stream()._defer(lambda: values.fill(0))
    return array


def copyto(
    dst: DeviceArray, src: DeviceArray, casting: str = "same_kind", where: None = None
) -> None:
    if not dst.device.id == src.device.id == get_device() or dst.shape != src.shape:
        raise EmulatorError("copyto is emulated for arrays of one shape on the current device")
    into, values = dst._values, src._values
    get_current_stream()._defer(lambda: np.copyto(into, values))


def asarray(
    a: Any,
    dtype: Any = None,
    order: str | None = None,
    *,
    copy: bool | None = None,
    blocking: bool = False,
) -> DeviceArray:
    if isinstance(a, DeviceArray):
        raise EmulatorError("asarray is emulated for host arrays alone")
    host = np.array(a, dtype, order=order or "K")  # CuPy too stages it at once
    array = empty(host.shape, host.dtype.newbyteorder("="), "F" if host.flags.fnc else "C")
    values = array._values
    stream = array._transfer("upload", None, True, lambda: np.copyto(values, host))
    if blocking:
        stream.synchronize()
    return array


def ascontiguousarray(a: DeviceArray, dtype: Any = None) -> DeviceArray:
    dtype = a.dtype if dtype is None else dtype
    if a.flags.c_contiguous and a.dtype == dtype:
        return a
    return computed("copy", np.asarray, a, dtype)


def computed(kind: str, function: Callable[..., Any], a: DeviceArray, dtype: Any) -> DeviceArray:
    """One of CuPy's own kernels, on the current stream."""
    if a.device.id != get_device():
        raise ValueError("the array is not on the current device")
    result, stream = empty(a.shape, dtype), get_current_stream()
    source, values = a._values, result._values

    def task() -> None:
        with np.errstate(all="ignore"):
            np.copyto(values, function(source), casting="unsafe")

    machine().log.append(Call(kind, stream, a.nbytes + result.nbytes))
    stream._defer(task)
    return result
