"""The time of `fine`, beside its windows alone and PaIRS's finest preset."""

import argparse
import warnings

import numpy as np

import peers
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair

PAIRS = {256: 12, 1024: 2}  # by the frames' side
TURNS = 5


def one_turn(arguments, pairs, mask):
    """Seconds a pair: the rival's; then fine and its windows alone, without a mask and with one."""
    runs = [peers.run_peer(arguments, "pairs-high", pairs, (64, 32, 16, 16))]
    runs += [
        peers.run_thermopiv(np.tile(pairs, (2, 1, 1, 1)), preset="fine", mask=own, refine=refine)
        for own in (None, mask)
        for refine in (True, False)
    ]
    return [run.seconds_per_pair for run in runs]


def spread(ratios):
    return f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    peers.add_arguments(parser)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for side, count in PAIRS.items():
        shape = (side, side)
        pairs = np.array([particle_pair(flows.turbulence(7), shape, seed) for seed in range(count)])
        mask = np.hypot(*(np.indices(shape) - side / 2)) < side / 8
        rival, *own = np.transpose([one_turn(arguments, pairs, mask) for _ in range(TURNS)])
        for name, fine, windows in (("no mask", *own[:2]), ("masked", *own[2:])):
            print(
                f"{side} px, {name}: time over that without the refinement {spread(fine / windows)}"
                f", speed over PaIRS high {spread(rival / fine)}"
            )


if __name__ == "__main__":
    main()
