"""Where one core's time goes on a 1024 x 1024 pair, stage by stage, beside its limits."""

import argparse
import subprocess
import tempfile
import time
from collections import defaultdict
from math import log2
from pathlib import Path

from thermopiv.backends.cpu.backend import CpuBackend
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair
from thermopiv.velocimetry.multipass import Multipass
from thermopiv.velocimetry.settings import PivSettings

PIXELS = 1024 * 1024


def fft_operations(size):
    """For each pixel of a window: a complex transform, the spectrum, and a real transform."""
    return 1.5 * 3 * 2 * log2(size) + 4


def warp_operations(strip):
    """For each pixel of the pair: its share of the shifts and weights, and two quintic splines."""
    return (8 + 36) / strip + 2 * (6 * (5 + strip) / strip + 6)


# For each pixel of the pair, over the whole job: the vector operations that the method needs
# (a multiply-add is one), and the bytes that it reads and writes beyond the level-2 cache.
# A binned pass has a quarter of the pixels. Each pixel lies in four windows. The warp is part of
# `correlate`, and the last pass shares its sums among the windows.
SUMS = 15  # means, taper, energies and the five direct sums
LEAST = {
    "prepare": (2 * (24 / 2 + 6 + 14), 2 * (2 + 4 + 1)),
    "correlate": (
        (warp_operations(4) + warp_operations(2) + 2 * (8 + 2 + 2 * 6) / 4)
        + (fft_operations(32) + SUMS)
        + 5 * (fft_operations(16) + SUMS)
        + SUMS,
        2 * 8 + 2 * 8 / 4,
    ),
}
FLAGS = {"avx512": ["-march=skylake-avx512"], "avx2": ["-mavx2", "-mfma"]}


def limits(instruction_set):
    """Multiply-adds and bytes a second, measured now."""
    source = Path(__file__).with_name("machine_limits.cpp")
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "limits")
        flags = ["-O3", "-std=c++17", "-ffp-contract=fast", *FLAGS.get(instruction_set, [])]
        subprocess.run(["c++", *flags, source, "-o", program], check=True)
        return map(float, subprocess.check_output([program]).split())


class Timed:
    """Operations that note how long each call took."""

    def __init__(self, operations):
        self.operations, self.calls = operations, []

    def __getattr__(self, name):
        def call(*arguments):
            start = time.perf_counter()
            result = getattr(self.operations, name)(*arguments)
            self.calls.append((name, time.perf_counter() - start))
            return result

        return call


def profile(instruction_set=None, repeats=40):
    """The best time of each call in milliseconds, as a list for each stage."""
    a, b = particle_pair(flows.vortices(), (1024, 1024))
    work = Multipass(PivSettings(), a.shape, None, None)
    runs = []
    with CpuBackend(instruction_set).borrow(1) as operations:
        for _ in range(repeats):
            timed = Timed(operations)
            work(timed, a[None], b[None])
            runs.append(timed.calls)
    stages = defaultdict(list)
    for calls in zip(*runs, strict=True):
        stages[calls[0][0]].append(1000 * min(seconds for _, seconds in calls))
    return stages


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instruction-set")
    arguments = parser.parse_args()
    stages = profile(arguments.instruction_set)
    arithmetic, memory = limits(CpuBackend(arguments.instruction_set).instruction_set)
    print(f"one core: {arithmetic / 1e9:.0f} G multiply-adds/s, {memory / 1e9:.1f} GB/s")
    for name, times in stages.items():
        line = f"{name:15} {sum(times):6.2f} ms = " + " + ".join(f"{t:.2f}" for t in times)
        if name in LEAST:
            operations, moved = (1000 * PIXELS * amount for amount in LEAST[name])
            line += (
                f"; limits: arithmetic {operations / arithmetic:.1f}, memory {moved / memory:.1f}"
            )
        print(line)
    print(f"{'all':15} {sum(map(sum, stages.values())):6.2f} ms")


if __name__ == "__main__":
    main()
