"""The stand-in has CuPy's signatures, and is as unforgiving about streams as CUDA may be."""

import inspect
import re
from pkgutil import resolve_name

import numpy as np
import pytest

import gpus
from emulator import EmulatorError
from emulator.standin import NAMES

pytestmark = gpus.EMULATED


def parameters(function):
    """Names, defaults and the keyword-only mark. Compiled functions have them in the docstring."""
    try:
        signature = inspect.signature(function)
        plain = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
        text = str(inspect.Signature(plain))[1:-1]
    except ValueError:
        text = re.match(r"[\w.]+\((.*)\)", function.__doc__.splitlines()[0])[1]
    untyped = (re.sub(r"^\w+ ", "", part) for part in text.split(", "))
    return [part for part in untyped if part not in ("", "self")]


@pytest.mark.parametrize("name", NAMES)
def test_the_signature_is_cupys(name):
    ours, theirs = NAMES[name], resolve_name(name)
    if name not in ("cupy.ndarray", "cupy.RawKernel", "cupy.cuda.MemoryPool"):  # never made by hand
        assert parameters(ours) == parameters(theirs)
    for member, value in vars(ours).items():
        if member.startswith("_") and member != "__call__":
            continue
        assert hasattr(theirs, member), member
        if inspect.isfunction(value):
            assert parameters(value) == parameters(getattr(theirs, member)), member


def pinned(cupy, values):
    array = np.frombuffer(cupy.cuda.alloc_pinned_memory(8 * len(values)), float, len(values))
    array[:] = values
    return array


def test_a_device_array_is_no_host_array(emulate):
    with pytest.raises(TypeError, match="Implicit conversion"):
        np.asarray(emulate().cupy.empty(3))


def test_a_download_arrives_only_with_the_wait(emulate):
    cupy = emulate().cupy
    host = pinned(cupy, [0, 0])
    with cupy.cuda.Stream(non_blocking=True) as stream:
        cupy.asarray([1.0, 2.0]).get(out=host, blocking=False)
    assert list(host) == [0, 0]
    stream.synchronize()
    assert list(host) == [1, 2]


def test_reusing_a_pinned_buffer_early_spoils_its_upload(emulate):
    cupy = emulate().cupy
    for host, arrives in ((pinned(cupy, [1]), 2), (np.ones(1), 1)):
        array = cupy.empty(1)
        array.set(host)
        host[:] = 2
        assert array.get() == arrives


def test_one_stream_waits_for_another_only_at_an_event(emulate):
    cupy = emulate().cupy
    with cupy.cuda.Stream(non_blocking=True) as stream:
        array = cupy.asarray([1.0])
    assert array.get() != 1
    cupy.cuda.get_current_stream().wait_event(stream.record())
    assert array.get() == 1


def test_freed_memory_is_reused_under_another_streams_feet(emulate):
    cupy = emulate().cupy
    array = cupy.asarray([1.0], blocking=True)
    with cupy.cuda.Stream(non_blocking=True):
        copy = array.copy()
        del array
        assert copy.get() != 1


def test_two_streams_may_not_share_a_cached_fft_plan(emulate):
    cupy = emulate().cupy
    values = cupy.asarray(np.ones((2, 2), np.complex64), blocking=True)
    cupy.fft.fft2(values)
    with cupy.cuda.Stream(non_blocking=True), pytest.raises(EmulatorError, match="work area"):
        cupy.fft.fft2(values)
