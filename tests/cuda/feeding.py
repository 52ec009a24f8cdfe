"""What the tests of streams, memory and several GPUs share."""

from importlib import import_module

import thermopiv
from recordings import WINDOWS, assert_same_vectors, stack
from thermopiv.backends import best_host


def check(pairs, windows=WINDOWS, frames=None):
    host = stack(pairs)
    actual = thermopiv.piv(*(frames or host), windows, backend="cuda")
    assert_same_vectors(actual, thermopiv.piv(*host, windows, backend=best_host().name))


def batches(cuda):
    """The pairs in each batch that ran to its end, from the size of its flags."""
    results = [call for call in cuda.machine.calls("download") if call.name == "pinned"]
    results.sort(key=lambda call: id(call.stream))  # two threads' calls interleave
    return sorted((call.size // 20 for call in results[1::3]), reverse=True)


def on_one_thread(cuda, monkeypatch):
    monkeypatch.setattr(import_module("thermopiv.backends.cuda.backend"), "_FEEDERS", 1)
    return cuda
