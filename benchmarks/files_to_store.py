"""The time from 16-bit TIFFs to a stored result, as a multiple of `thermopiv.piv` in memory.

The command is timed whole: start-up, headers, background pass, vectors and statistics. The
baseline is timed before and after it, with no background. The files are read just before, so that
they are in the page cache if they fit, as they are for a fast disk.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile

import thermopiv
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair

SHAPE = (1018, 1008)
DISTINCT = 10  # pairs that are rendered; the others are these, shifted


def pairs_of(count, shape=SHAPE):
    rendered = [
        np.array(particle_pair(flows.turbulence(seed=seed), shape, seed))
        for seed in range(min(count, DISTINCT))
    ]
    rng = np.random.default_rng(0)
    for index in range(count):
        # Far, or a chunk that holds one tile of many frames would compress to nothing.
        yield np.roll(rendered[index % DISTINCT], rng.integers(shape), axis=(1, 2))


def write_pairs(folder, pairs):
    folder.mkdir()
    for index, pair in enumerate(pairs):
        for exposure, image in zip("ab", pair, strict=True):
            tifffile.imwrite(folder / f"pair_{index:05}{exposure}.tif", image)
    os.sync()


def run_command(*arguments):
    """Seconds, and seconds of CPU time, of `thermopiv piv`."""
    command = [sys.executable, "-m", "thermopiv", "piv", *map(str, arguments)]
    start, before = time.perf_counter(), os.times()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])


def in_memory(a, b, calls):
    """Seconds, and seconds of CPU time, for each pair."""
    start, busy = time.perf_counter(), time.process_time()
    for _ in range(calls):
        thermopiv.piv(a, b)
    return np.array([time.perf_counter() - start, time.process_time() - busy]) / (calls * len(a))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=2000, help="each takes 4.4 MB of disk")
    parser.add_argument("--folder", help="where the temporary files go")
    parser.add_argument("--rounds", type=int, default=9, help="the ratio is their median")
    arguments = parser.parse_args()
    np.set_printoptions(precision=1)
    count = arguments.pairs
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        images, output = Path(name, "images"), Path(name, "result.zarr")
        write_pairs(images, pairs_of(count))
        a, b = np.stack(list(pairs_of(min(count, 100))), axis=1)
        thermopiv.piv(a[:4], b[:4])
        calls = max(count // 500, 1)
        before, ratios = in_memory(a, b, calls), []
        for _ in range(arguments.rounds):
            for file in images.iterdir():  # a virtual machine may drop what lay idle for a minute
                file.read_bytes()
            stored = np.array(run_command(images, "-o", output, "--background", "min")) / count
            shutil.rmtree(output)
            after = in_memory(a, b, calls)
            memory, before = (before + after) / 2, after
            ratios.append(stored / memory)
            print(f"ms a pair, and of CPU: {1000 * memory} in memory, {1000 * stored} to store")
    (wall, busy), walls = np.median(ratios, axis=0), np.array(ratios)[:, 0]
    print(f"{count} pairs: {wall:.2f} x the in-memory time, and {busy:.2f} x its CPU time")
    print(f"The rounds gave {walls.min():.2f} to {walls.max():.2f}.")


if __name__ == "__main__":
    main()
