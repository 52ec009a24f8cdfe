"""Peak resident memory of `thermopiv piv`: a short and a long recording, and one large pair.

Needs Linux. The long recording links to the short one's files, so it takes no more disk.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from files_to_store import pairs_of, write_pairs

# ru_maxrss would start from this script's own peak, which a child inherits.
COMMAND = """
import atexit, pathlib
from thermopiv.cli import main
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text()))
main()
"""


def peak_megabytes(images, *flags):
    command = [sys.executable, "-c", COMMAND, "piv", images, "-o", f"{images}.zarr", *flags]
    status = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=2000, help="the short recording has a tenth")
    parser.add_argument("--side", type=int, default=5000, help="of the large pair, in px")
    parser.add_argument("--folder", help="where the temporary files go")
    arguments = parser.parse_args()
    count, side = arguments.pairs // 10, arguments.side
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        short, long, large = (Path(name, part) for part in ("short", "long", "large"))
        write_pairs(short, pairs_of(count))
        long.mkdir()
        for index in range(10 * count):
            for exposure in "ab":
                source = short / f"pair_{index % count:05}{exposure}.tif"
                (long / f"pair_{index:05}{exposure}.tif").hardlink_to(source)
        few, many = (peak_megabytes(images, "--background", "min") for images in (short, long))
        tiles = -(-side // 1000)
        pair = np.tile(next(pairs_of(1)), (1, tiles, tiles))[:, :side, :side]
        write_pairs(large, [pair])
        single = peak_megabytes(large)
    print(f"{count} pairs: {few:.0f} MB")
    print(f"{10 * count} pairs: {many:.0f} MB, {100 * (many / few - 1):+.1f} %")
    print(f"one pair of {side} x {side} px: {single:.0f} MB")


if __name__ == "__main__":
    main()
