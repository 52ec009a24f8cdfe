"""Distance from PaIRS's vectors on the first pair of each real set, at windows 128,64,32,32."""

import argparse
from pathlib import Path

import numpy as np

import peers
import thermopiv

SETS = ("challenge2001_A", "challenge2003_A", "challenge2014_B", "pivlab_jet", "vsj301")
WINDOWS = (128, 64, 32, 32)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    peers.add_arguments(parser)
    parser.add_argument("--data", type=Path, default=peers.SHARED / "data" / "piv")
    arguments = parser.parse_args()
    for name in SETS:
        stack = thermopiv.open_stack(arguments.data / name)
        pair = np.array([[stack[0], stack[1]]])
        theirs = peers.run_peer(arguments, "pairs", pair, WINDOWS)
        ours = peers.run_thermopiv(pair, windows=WINDOWS)
        np.testing.assert_allclose([*ours.x, *ours.y], [*theirs.x, *theirs.y])
        distance = np.nan_to_num(np.hypot(ours.u - theirs.u, ours.v - theirs.v), nan=np.inf)
        print(f"{name}: median {np.median(distance):.4f} px over all {distance.size} vectors")


if __name__ == "__main__":
    main()
