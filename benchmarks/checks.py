"""What the checks before, during and after a run cost: `thermopiv piv` beside another checkout's.

The two commands take turns, and each is timed whole. The median of the ratios is printed.
"""

import argparse
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

import thermopiv
from files_to_store import pairs_of, run_command, write_pairs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="its engine folder, with the native module built")
    parser.add_argument("--pairs", type=int, default=200)
    parser.add_argument("--side", type=int, default=1024, help="of a frame, in pixels")
    parser.add_argument("--rounds", type=int, default=9)
    arguments = parser.parse_args()
    engines = [Path(thermopiv.__file__).parents[1], arguments.other]
    with tempfile.TemporaryDirectory() as name:
        images, output = Path(name, "images"), Path(name, "out.zarr")
        write_pairs(images, pairs_of(arguments.pairs, (arguments.side, arguments.side)))
        times = np.empty((arguments.rounds, 2, 2))
        for turn in range(arguments.rounds):
            for which in (0, 1) if turn % 2 else (1, 0):
                shutil.rmtree(output, ignore_errors=True)
                os.environ["PYTHONPATH"] = str(engines[which])
                times[turn, which] = run_command(images, "-o", output)
    for what, (ours, theirs) in zip(("time", "CPU time"), times.T, strict=True):
        low, middle, high = np.percentile(ours / theirs, [25, 50, 75])
        print(f"{what}: {middle:.3f} x {np.median(theirs):.1f} s (quartiles {low:.3f}, {high:.3f})")


if __name__ == "__main__":
    main()
