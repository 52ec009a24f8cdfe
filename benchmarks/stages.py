"""Where one core's time goes on a 1024 x 1024 pair, stage by stage."""

import argparse
import time
from collections import defaultdict

from thermopiv.backends.cpu.backend import CpuBackend
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair
from thermopiv.velocimetry.multipass import Multipass
from thermopiv.velocimetry.settings import PivSettings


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


def profile(instruction_set=None, windows="64,32,16,16", repeats=40):
    """The best time of each call in milliseconds, as a list for each stage."""
    a, b = particle_pair(flows.vortices(), (1024, 1024))
    work = Multipass(PivSettings(windows=windows), a.shape, None, None)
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
    parser.add_argument("--windows", default="64,32,16,16")
    arguments = parser.parse_args()
    stages = profile(arguments.instruction_set, arguments.windows)
    for name, times in stages.items():
        print(f"{name:10} {sum(times):6.2f} ms = " + " + ".join(f"{t:.2f}" for t in times))
    print(f"{'all':10} {sum(map(sum, stages.values())):6.2f} ms")


if __name__ == "__main__":
    main()
