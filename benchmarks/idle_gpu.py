"""A CuPy that does nothing: the emulator's, with no kernels run and no device memory touched.

The host's work depends on the vectors, so each download gets what the same work gave on `cpu`.
"""

import sys
from collections import Counter, defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "cuda"))

import gpus
from emulator import Gpu, arrays, kernels, machine, memory, streams
from thermopiv.backends.cpu.backend import CpuBackend, CpuOperations

_GPU = {"name": "do-nothing GPU", "memory": 16 << 30}
_UNTOUCHED = np.empty(8 << 30, np.uint8)


class Tape:
    """What came to the host, by an item's shape and type, and by its turn among those alike."""

    def __init__(self):
        self._items = defaultdict(lambda: defaultdict(list))

    @contextmanager
    def recording(self):
        """Of the work that `cpu` is given inside, on one thread."""
        turns, run, add_up = Counter(), CpuBackend.run, CpuBackend.add_up

        def keep(array):
            kind = array.shape[1:], array.dtype
            self._items[kind][turns[kind]].extend(array.copy())
            turns[kind] += 1
            return array

        def recorded(backend, work, *arguments, **keywords):
            def kept(*batch):
                turns.clear()
                return tuple(map(keep, work(*batch)))

            return run(backend, kept, *arguments, **keywords)

        def summed(*arguments, **keywords):
            turns.clear()
            return keep(add_up(*arguments, **keywords))

        with (
            patch.object(CpuBackend, "add_up", summed),
            patch.object(CpuBackend, "run", recorded),
            patch.object(CpuOperations, "to_host", lambda _, array: keep(array)),
        ):
            yield

    def play(self, out, turns):
        kind = out.shape[1:], out.dtype
        if not (alike := self._items.get(kind)):
            raise LookupError(f"On cpu, no array like {out.shape} of {out.dtype} came to the host.")
        items = alike[min(turns[kind], len(alike) - 1)]
        turns[kind] += 1
        for index in range(len(out)):
            out[index] = items[index % len(items)]


class _Allocation:
    def __init__(self, size):
        self.device, self.block = machine.get_device(), SimpleNamespace(bytes=_UNTOUCHED[:size])
        machine.machine().log.append(None)


class _Kernel:
    max_threads_per_block = 1024

    def __call__(self, *_, **__):
        machine.machine().log.append(None)


class _Calls:
    """In place of the emulator's log. It only counts."""

    count = 0

    def append(self, _):
        self.count += 1


@contextmanager
def installed(count, tape, stand_in):
    """`stand_in(1)` and `stand_in(-1)` go round the copies that a GPU's own engine would make."""
    enter = streams.Stream.__enter__

    def begin_batch(stream):
        stream.turns = Counter()
        return enter(stream)

    def get(array, stream=None, order="C", out=None, blocking=True):
        machine.machine().log.append(None)
        host = np.empty(array.shape, array.dtype) if out is None else out
        pinned = arrays.is_pinned(host)  # to any other memory, it is the host that copies
        stand_in(pinned)
        tape.play(host, getattr(stream or streams.get_current_stream(), "turns", Counter()))
        stand_in(-pinned)
        return host

    pool = defaultdict(list)

    def take_pinned(size):
        try:
            return pool[size].pop()
        except IndexError:
            return np.ones(size, np.uint8)

    devices = [Gpu(**_GPU) for _ in range(count)]
    with ExitStack() as stack:
        for owner, name, value in (
            (arrays, "Allocation", _Allocation),
            (arrays.DeviceArray, "get", get),
            (kernels.RawModule, "get_function", lambda *_: _Kernel()),
            (memory, "take_pinned", take_pinned),
            (memory, "give_back_pinned", lambda block: pool[len(block)].append(block)),
            (streams.Stream, "_defer", lambda *_: None),
            (streams.Stream, "__enter__", begin_batch),
        ):
            stack.enter_context(patch.object(owner, name, value))
        stack.enter_context(patch("thermopiv.velocimetry.selfcheck._first_use", lambda *_: None))
        yield stack.enter_context(gpus.emulated(*devices, log=_Calls()))
