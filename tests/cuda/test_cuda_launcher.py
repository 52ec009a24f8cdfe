"""The launcher refuses what CuPy would pass on without a word."""

import numpy as np
import pytest

import gpus
from emulator import Gpu
from thermopiv.backends.cuda import sources

FLOAT = np.dtype(np.float32)


def minimum(cuda, *, kernel="prepare.fold_minimum", grid=(1,), extra=(), **changes):
    """The lesser of two rows of four, with any part of the launch changed."""
    frames = cuda.cupy.asarray([[5, 1, 7, 2], [3, 4, 6, 8]], FLOAT)
    arguments = {"frames": frames, "count": 2, "pixels": 4, "lowest": frames[0].copy()}
    arguments |= {name: changes.pop(name) for name in arguments if name in changes}
    launch = cuda.backend.devices[0].launch
    launch(kernel, grid, *arguments.values(), *extra, **{"instance": FLOAT, **changes})
    return list(arguments["lowest"].get())


def test_scalars_arrive_at_the_kernels_width(cuda):
    assert minimum(cuda, count=np.int64(2), pixels=np.uint8(4)) == [3, 1, 6, 2]


def test_all_the_shared_memory_can_be_had(cuda):
    limit = cuda.backend.devices[0].launch.shared_limit
    for shared in (50 << 10, limit, 49 << 10):
        assert minimum(cuda, shared=shared) == [3, 1, 6, 2]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"kernel": "prepare.fold_maximum"}, "has no kernel"),
        ({"instance": np.dtype(np.float64)}, "has no kernel"),
        ({"extra": (1,)}, "takes 4 arguments, not 5"),
        ({"count": 2.0}, "count must be a scalar that fits int32"),
        ({"count": None}, "count must be a scalar"),
        ({"pixels": 2**31}, "pixels is 2147483648, which does not fit int32"),
        ({"frames": np.zeros((2, 4), FLOAT)}, "frames must be a device array"),
        ({"grid": (0,)}, "grid"),
        ({"grid": (1, 65536)}, "grid"),
        ({"grid": (1, 1, 1, 1)}, "grid"),
        ({"threads": 48}, "not whole warps"),
        ({"threads": 2048}, "not whole warps up to"),
        ({"shared": 1 << 20}, "shared memory exceed"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_wrong_launch_is_refused(cuda, changes, words):
    minimum(cuda)  # what it remembers of a good launch must not excuse a bad one
    with pytest.raises(TypeError, match=words):
        minimum(cuda, **changes)


def test_a_wrong_array_is_refused(cuda):
    minimum(cuda)
    with pytest.raises(TypeError, match="frames must hold float32, not float64"):
        minimum(cuda, frames=cuda.cupy.empty((2, 4)))
    with pytest.raises(TypeError, match="frames must be contiguous"):
        minimum(cuda, frames=cuda.cupy.empty((2, 8), FLOAT)[:, ::2])


@pytest.mark.cuda_emulated
@gpus.ON_LINUX
def test_an_array_on_another_gpu_is_refused(emulate):
    cuda = emulate(Gpu(), Gpu())
    with cuda.cupy.cuda.Device(1):
        frames = cuda.cupy.empty((2, 4), FLOAT)
    with pytest.raises(TypeError, match="frames is on device 1, not 0"):
        minimum(cuda, frames=frames)


@pytest.mark.parametrize("module", sources.modules())
def test_joined_sources_keep_their_line_numbers(module):
    lines, checked = iter(()), 0
    for line in sources.source(module).splitlines():
        if line.startswith("#line"):
            _, number, name = line.split()
            text = (sources.folder() / name.strip('"')).read_text("utf-8")
            lines = iter(text.splitlines()[int(number) - 1 :])
        else:
            assert next(lines).replace("#pragma once", "") == line
            assert not line.startswith("#include")
            checked += 1
    assert checked > 100
