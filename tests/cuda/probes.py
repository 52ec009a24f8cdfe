"""Launching probes.cu. As a script, `shared|device PLACE...` reads from 25 integers there."""

import sys
from pathlib import Path

import numpy as np

import emulator

NAMES = ("take_turns", "pass_on", "cooperate", "diverge", "reach")


def launch(name, *arguments, grid=(1,), threads=64, shared=0):
    import cupy

    code = Path(__file__).with_suffix(".cu").read_text("utf-8")
    kernel = cupy.RawModule(code=code, name_expressions=NAMES).get_function(name)
    values = tuple(np.int32(value) if isinstance(value, int) else value for value in arguments)
    kernel(grid, (threads,), values, shared_mem=shared)


def reach(memory, place, write=False):
    import cupy

    array, out = cupy.empty(25, np.int32), cupy.empty(1, np.int32)
    launch("reach", array if memory == "device" else None, place, int(write), out, shared=100)
    return out.get()[0]


if __name__ == "__main__":
    with emulator.installed(emulator.Machine()):
        for place in sys.argv[2:]:
            print(place, reach(sys.argv[1], int(place)), flush=True)
