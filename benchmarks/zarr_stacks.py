"""A zarr array written by xarray beside the same frames as TIFFs: time and peak memory.

Each case is a new Python process, timed whole. Its memory is the largest sum of the resident
sizes of it and its children, sampled ten times a second. The machine's speed drifts, so a TIFF run
comes before and after each case, and their mean is its baseline. The files are in the page cache
if they fit. A lazy case is also held against the same lazy job on the TIFFs, which has to start a
cluster too.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import xarray as xr

import thermopiv
from files_to_store import pairs_of, write_pairs

SHAPE = (1024, 1024)
RUN = """
import sys, thermopiv
background = None if sys.argv[3] == "auto" else sys.argv[3]
thermopiv.run(dict(kind="piv", inputs=sys.argv[1], output=sys.argv[2], background=background))
"""
LAZY = """
import os, sys, thermopiv, xarray
from distributed import Client
if __name__ == "__main__":
    here = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", threads_per_worker=1)
    with Client(n_workers=len(os.sched_getaffinity(0)), **here):
        if sys.argv[1].endswith(".zarr"):
            frames = xarray.open_zarr(sys.argv[1]).images
        else:
            frames = thermopiv.open_stack(sys.argv[1]).to_dask()
        field = thermopiv.piv(frames[::2], frames[1::2], compute=False)
        field.to_zarr(sys.argv[2], consolidated=False)
"""
CASES = {"run": (RUN, "auto"), "lazy": (LAZY, "none")}  # with the background that each takes


def measure(script, source, output, background="none"):
    """Seconds, and megabytes."""
    shutil.rmtree(output, ignore_errors=True)
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-c", script, source, output, background])
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, "the case")
    return time.perf_counter() - start, peak / 1e6


def write_store(images, store, zarr_format, chunks):
    frames = da.from_array(thermopiv.open_stack(images), (chunks[0], -1, -1))
    with warnings.catch_warnings(action="ignore"):
        xr.Dataset({"images": (("frame", "y", "x"), frames)}).to_zarr(
            store, zarr_format=zarr_format, encoding={"images": {"chunks": chunks}}
        )
    os.sync()


def same_vectors(first, second):
    with warnings.catch_warnings(action="ignore"):
        u, other = (xr.open_zarr(path).u.data for path in (first, second))
    return bool(((u == other) | (np.isnan(u) & np.isnan(other))).all())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=2000, help="each takes 8 MB of disk")
    parser.add_argument("--folder", help="where the temporary files go")
    parser.add_argument("--case", action="append", choices=CASES, help="by default both")
    parser.add_argument(
        "layouts",
        nargs="*",
        default=["3:1,1024,1024", "2:16,1024,1024", "3:250,64,128"],
        help="FORMAT:CHUNKS, with that format's default codec",
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        images, store = Path(name, "images"), Path(name, "in.zarr")
        output, expected = Path(name, "out.zarr"), Path(name, "from-tiffs.zarr")
        write_pairs(images, pairs_of(arguments.pairs, SHAPE))

        for layout in arguments.layouts:
            zarr_format, chunks = layout.split(":")
            write_store(images, store, int(zarr_format), tuple(map(int, chunks.split(","))))
            for case in arguments.case or CASES:
                script, background = CASES[case]
                before, _ = measure(RUN, images, expected, background)
                seconds, megabytes = measure(script, store, output, background)
                after, _ = measure(RUN, images, expected, background)
                lazily = ""
                if case == "lazy":
                    alike, _ = measure(LAZY, images, Path(name, "lazy.zarr"))
                    lazily = f"; {seconds / alike:.2f} x the {alike:.0f} s of lazy TIFFs"
                assert same_vectors(output, expected), f"{layout} {case}"
                print(
                    f"{layout:16} {case:5} {2 * seconds / (before + after):5.2f} x TIFF "
                    f"{megabytes:5.0f} MB   ({seconds:.0f} s between {before:.0f} and {after:.0f})"
                    f"{lazily}",
                    flush=True,
                )
            shutil.rmtree(store)


if __name__ == "__main__":
    main()
