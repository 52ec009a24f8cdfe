"""The tables of docs/gpu.md: what each kernel needs, and what one pair moves. Needs no GPU.

Registers come from NVRTC. Launches and bytes come from running the real host code on the
emulator. Nothing here is a timing.
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "cuda"))

import gpus
from emulator import Gpu
from nvrtc_build import SHARED_LIMITS, everywhere, instances
from thermopiv.backends.cuda import sources
from thermopiv.backends.interface import FFT_SIZES
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.settings import PivSettings

SHAPE = (1018, 1008)


def table(header, rows):
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |")
    print()


def short(expression):
    return f"`{expression.partition('::')[2].partition('<')[0]}`"


def registers():
    """The most over a kernel's template instances."""
    counts, spills = defaultdict(lambda: defaultdict(int)), defaultdict(int)
    for module in sources.modules():
        built = everywhere(sources.source(module), instances(module), sources.OPTIONS)
        for architecture, kernels in built.items():
            for name, used in kernels.items():
                row = counts[short(name)]
                row[architecture] = max(row[architecture], used.registers)
                spills[short(name)] += used.spilled_bytes
    header = ["Kernel", *(f"sm_{architecture}" for architecture in SHARED_LIMITS), "Spilled bytes"]
    table(header, ([name, *row.values(), spills[name]] for name, row in counts.items()))


def traffic(settings):
    a, b = (image[None] for image in particle_pair(flows.vortices(400, 4), SHAPE))
    gpu = Gpu()
    with gpus.emulated(gpu, order="forward") as cuda:
        Correlator(settings, SHAPE, cuda.backend)(a, b)
    groups = defaultdict(list)
    for call in cuda.machine.log:
        if call.kind in ("launch", "fft"):
            groups[short(call.name) if call.kind == "launch" else "CuPy's FFT"].append(call)
    groups["All"] = [call for calls in groups.values() for call in calls]
    rows = (
        (name, len(calls), max(c.shared for c in calls), f"{sum(c.size for c in calls) / 1e6:.2f}")
        for name, calls in groups.items()
    )
    table(["Kernel", "Launches", "Most shared bytes a block", "Global MB"], rows)
    up, down = (sum(c.size for c in cuda.machine.calls(kind)) for kind in ("upload", "download"))
    frames = a.nbytes + b.nbytes
    print(
        f"Uploaded: {frames / 1e6:.2f} MB of {np.dtype(a.dtype)} frames, and once a job "
        f"{(up - frames) / 1e6:.2f} MB of tables. Downloaded: {down / 1e6:.2f} MB. "
        f"Most device memory in use: {gpu.most_used / 1e6:.1f} MB.\n"
    )


def fused_blocks():
    from thermopiv.backends.cuda.correlation import fused_block

    rows = []
    for size in FFT_SIZES:
        block = fused_block(size, size)
        fits = [f"sm_{sm}" for sm, limit in SHARED_LIMITS.items() if block.shared_bytes <= limit]
        where = "all" if len(fits) == len(SHARED_LIMITS) else ", ".join(fits) or "none"
        rows.append((size, block.team, block.threads // block.team, block.shared_bytes, where))
    table(["FFT size", "Threads a window", "Windows a block", "Shared bytes", "Fused on"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", default="64,32,16,16")
    windows = parser.parse_args().windows
    registers()
    fused_blocks()
    for refine in (False, True):
        traffic(PivSettings(windows=windows, refine=refine))


if __name__ == "__main__":
    main()
