"""What the host spends in feeding a GPU: whole jobs, from 16-bit TIFFs to a stored result.

The launcher and the back end are the real ones, over a CuPy that does nothing (idle_gpu.py), so
nothing here is a GPU's time. All figures are CPU time. A timer on that clock interrupts the running
thread, and counts whether it holds the GIL or a lane (cpu_sampler.c); "serial" is either one.
Each job runs short and long: the difference gives the cost a pair, and the rest is the fixed cost.
Needs Linux, a C compiler and the `test` extra.
"""

import argparse
import ctypes
import gc
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import idle_gpu
import thermopiv
from files_to_store import SHAPE, pairs_of, write_pairs
from thermopiv.backends import usable_cores

DISTINCT = 128  # pairs on disk, far more than a processor's cache holds; the others are links
RECORDED = 6  # pairs whose vectors are replayed: more than the codec looks back
SHORT = 256  # pairs: the fewest whose tasks are as long as those of a long job
BATCH_FRAMES = 32  # the bare read fills a batch, as any reader that feeds a GPU must
# The keys of each job, its number of GPUs, and its limits: times the bare read, and serial ms.
CASES = {
    "standard": ({}, 1, 3, 0.5),
    "background": ({"background": "min"}, 1, 4.5, 0.5),
    "uncertainty": ({"uncertainty": True}, 1, None, 0.5),
    "fine": ({"preset": "fine"}, 1, None, 2),
    "ensemble": ({"ensemble": True}, 1, None, 2),
    "2gpus": ({}, 2, 3, 0.5),
    "4gpus": ({}, 4, 3, 0.5),
}


class Sampler:
    def __init__(self, folder):
        source, library = Path(__file__).with_name("cpu_sampler.c"), folder / "cpu_sampler.so"
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
        self.library = ctypes.PyDLL(library)  # its calls keep the GIL
        self._counts = (ctypes.c_long * 5).in_dll(self.library, "counts")

    def measure(self, function):
        """Milliseconds: the host's in all, under the GIL, holding a lane, and either."""
        gc.collect()  # what earlier jobs left
        self._counts[:] = [0] * 5
        start = time.process_time()
        self.library.sample_every(1000)
        try:
            function()
        finally:
            self.library.sample_every(0)
        spent, (samples, stand_in, *serial) = time.process_time() - start, self._counts
        return 1000 * spent * np.array([samples - stand_in, *serial]) / samples


class WatchedLanes:
    """A device's queue of free lanes, which tells the sampler who holds one."""

    def __init__(self, queue, hold):
        self._queue, self._hold, self.qsize = queue, hold, queue.qsize

    def get(self):
        lane = self._queue.get()
        self._hold(1)
        return lane

    def get_nowait(self):
        lane = self._queue.get_nowait()
        self._hold(1)
        return lane

    def put(self, lane):
        self._hold(-1)
        self._queue.put(lane)


def recording(folder, count):
    """A folder of so many pairs."""
    if not (distinct := folder / "distinct").exists():
        write_pairs(distinct, pairs_of(DISTINCT))
    if not (linked := folder / f"{count}_pairs").exists():
        linked.mkdir()
        for index, exposure in np.ndindex(count, 2):
            name = f"pair_{{:05}}{'ab'[exposure]}.tif".format
            os.link(distinct / name(index % DISTINCT), linked / name(index))
    return linked


def bare_read(images, slots, workers):
    """Milliseconds to read every file whole, each thread into so many buffers in turn."""
    paths = sorted(map(str, images.iterdir()))
    buffers = np.ones((workers, slots, Path(paths[0]).stat().st_size), np.uint8)

    def read(thread):
        for index, path in enumerate(paths[thread::workers]):
            with open(path, "rb", buffering=0) as file:
                file.readinto(buffers[thread, index % slots])

    start = time.process_time()
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(read, range(workers)))
    return 1000 * (time.process_time() - start)


def against(value, limit):
    return f"{value:.2f}" + (f" ({'<=' if value <= limit else 'OVER'} {limit})" if limit else "")


def measure(name, folder, sampler, pairs, workers, rounds):
    keys, devices, most_reads, most_serial = CASES[name]

    output = folder / "out.zarr"

    def run(count, backend="cuda", workers=workers):
        job = {"kind": "piv", "inputs": recording(folder, count), "output": output}
        job |= {"background": "none", "backend": backend} | keys
        shutil.rmtree(output, ignore_errors=True)
        return sampler.measure(lambda: thermopiv.run(job, workers=workers, progress=False))

    def one_round(cuda):
        short, calls = run(SHORT), cuda.machine.log.count
        before = bare_read(images, BATCH_FRAMES, workers)
        long = run(pairs)
        read = (before + bare_read(images, BATCH_FRAMES, workers)) / 2 / pairs
        cached = bare_read(images, 1, 1) / pairs
        calls = (cuda.machine.log.count - calls) / pairs
        host, *serial = (long - short) / (pairs - SHORT)
        fixed, whole = short[0] - SHORT * host, long[0] / pairs / read
        return read, host, host / read, *serial, calls, fixed, whole, cached

    tape, images = idle_gpu.Tape(), recording(folder, pairs)
    with tape.recording():
        run(RECORDED, "cpu", 1)
    with idle_gpu.installed(devices, tape, sampler.library.stand_in) as cuda:
        for device in cuda.backend.devices:
            device._lanes = WatchedLanes(device._lanes, sampler.library.hold_lane)
        run(SHORT)  # imports, and pins its memory
        found = np.array([one_round(cuda) for _ in range(rounds)])
    read, host, over, gil, lane, serial, calls, fixed, whole, cached = np.median(found, axis=0)
    spread = f"{found[:, 2].min():.2f} to {found[:, 2].max():.2f}"
    cells = [name, f"{read:.2f}", f"{host:.2f}", against(over, most_reads), spread]
    cells += [f"{gil:.2f}", f"{lane:.2f}", against(serial, most_serial), f"{calls:.1f}"]
    cells += [f"{fixed:.0f}", against(whole, most_reads), f"{cached:.2f}"]
    print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--pairs", type=int, default=2000)
    parser.add_argument("--rounds", type=int, default=5, help="each figure is their median")
    parser.add_argument("--workers", type=int, default=usable_cores())
    parser.add_argument("--folder", type=Path, help="keeps the files (0.6 GB) for the next run")
    arguments = parser.parse_args()
    if arguments.pairs <= SHORT:
        parser.error(f"--pairs must be above {SHORT}")
    warnings.simplefilter("ignore", thermopiv.ThermopivWarning)
    started = sum(os.times()[2:4])
    subprocess.run([sys.executable, "-c", "import thermopiv.jobs.piv.plan"], check=True)
    print(
        f"{arguments.pairs} pairs of {SHAPE[1]} x {SHAPE[0]} px. Times are ms of CPU a pair, but "
        f"for the fixed cost of a job. Python and its imports take another "
        f"{sum(os.times()[2:4]) - started:.1f} s, once.\n"
    )
    header = ["Job", "Bare read", "Host", "Over the read", "Its range", "GIL", "Lane", "Serial"]
    header += ["CuPy calls", "Fixed", "Whole job over the read", "Read into one buffer"]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    with tempfile.TemporaryDirectory() as scratch:
        folder, sampler = arguments.folder or Path(scratch), Sampler(Path(scratch))
        folder.mkdir(exist_ok=True)
        for name in arguments.cases:
            measure(name, folder, sampler, arguments.pairs, arguments.workers, arguments.rounds)


if __name__ == "__main__":
    main()
