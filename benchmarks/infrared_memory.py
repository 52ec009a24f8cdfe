"""Peak memory of `thermopiv temperature` on a long recording, beside that on a short one.

    python benchmarks/infrared_memory.py [FRAMES]

The frames are 640 x 512, with one calibration for the whole sensor. The recording is one .ptw of
100 frames under many names, and its scene has no noise, so little disk is needed.
"""

import os
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from thermopiv.synthetic.camera import Camera

SHAPE, PER_FILE, LIMIT = (512, 640), 100, 1e9


def write_ptw(path: Path, frame: np.ndarray, count: int) -> None:
    head = bytearray(b"CED".ljust(600, b"\0"))
    struct.pack_into("<5I", head, 11, 600, 200, 100 + frame.size, frame.size, count)
    struct.pack_into("<3H", head, 377, SHAPE[1], SHAPE[0], 16)
    with path.open("wb") as file:
        file.write(head)
        for _ in range(count):
            file.write(bytes(200) + frame.tobytes())


def peak_bytes(*words: object) -> int:
    command = [sys.executable, "-m", "thermopiv", *map(str, words)]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"thermopiv {words[0]} failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main(frames: int, folder: Path) -> None:
    camera = Camera.make(SHAPE, gain_spread=0, offset_spread=0, noise=0, bad_share=0)
    rows = [f"{kelvin},{camera.record(kelvin)[0, 0, 0]}" for kelvin in (290, 300, 310, 320)]
    (folder / "points.csv").write_text("\n".join(["temperature [K],counts", *rows]))
    peak_bytes("calibrate", folder / "points.csv", "-o", folder / "camera.zarr")
    truth = np.linspace(295, 315, SHAPE[0])[:, None]
    write_ptw(folder / "scene.ptw", camera.record(truth)[0], PER_FILE)

    peaks = []
    for files in (2, frames // PER_FILE):
        (run := folder / f"run{len(peaks)}").mkdir()
        for number in range(files):
            os.link(folder / "scene.ptw", run / f"{number}.ptw")
        flags = ("--calibration", folder / "camera.zarr", "--frame-rate", 50, "--workers", 2)
        peaks.append(peak_bytes("temperature", run, *flags, "-o", output := run / "t.zarr"))
        result = xr.open_zarr(output, chunks=None)
        assert (result["count"] == files * PER_FILE).all()
        assert float(abs(result.mean_temperature - truth).max()) < 0.1
        print(f"{files * PER_FILE:>6} frames: {peaks[-1] / 1e6:.0f} MB")
    print(f"Ratio to the short run: {peaks[1] / peaks[0]:.2f}")
    if peaks[1] > LIMIT:
        sys.exit("That is over 1 GB.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if sys.argv[1:] else 20_000, Path(scratch))
