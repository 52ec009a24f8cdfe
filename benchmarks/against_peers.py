"""Speed and RMS error beside PaIRS and PIVtools: 1024 x 1024, 12 bits, windows 64,32,16,16."""

import argparse
import time

import numpy as np

import peers
import thermopiv
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair

SHAPE = (1024, 1024)
WINDOWS = (64, 32, 16, 16)
FLOWS = {
    "uniform": flows.uniform(),
    "vortices": flows.vortices(),
    "shear layer": flows.shear_layer(500, thickness=16),
    "turbulence": flows.turbulence(seed=7),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    peers.add_arguments(parser)
    parser.add_argument("--pairs", type=int, default=6, help="for each flow")
    parser.add_argument("--rounds", type=int, default=3, help="in which the programs take turns")
    arguments = parser.parse_args()
    rivals = ["pairs", "pivtools"]
    seconds = {name: [] for name in ["thermopiv", "one pair a call", *rivals]}
    for number, (name, flow) in enumerate(FLOWS.items()):
        seeds = range(100 * (number + 1), 100 * (number + 1) + arguments.pairs)
        pairs = np.array([particle_pair(flow, SHAPE, seed) for seed in seeds])
        for _ in range(arguments.rounds):
            results = {rival: peers.run_peer(arguments, rival, pairs, WINDOWS) for rival in rivals}
            results["thermopiv"] = peers.run_thermopiv(pairs, windows=WINDOWS)
            start = time.perf_counter()
            for pair in pairs:
                thermopiv.piv(*pair, windows=WINDOWS, workers=peers.THREADS)
            seconds["one pair a call"].append((time.perf_counter() - start) / len(pairs))
            for program, result in results.items():
                seconds[program].append(result.seconds_per_pair)
        for margin in (0, 24):
            rms = {
                program: np.sqrt(np.mean(peers.endpoint_errors(result, flow, SHAPE, margin) ** 2))
                for program, result in results.items()
            }
            errors = ", ".join(f"{program} {error:.4f}" for program, error in rms.items())
            ratio = rms["thermopiv"] / rms["pairs"]
            print(f"{name}, margin {margin} px: RMS px {errors}; {ratio:.3f} of PaIRS")
    fastest_rival = min(np.median(seconds[rival]) for rival in rivals)
    for program, times in seconds.items():
        median = np.median(times)
        print(f"{program}: {1000 * median:.1f} ms a pair, {fastest_rival / median:.1f} x")


if __name__ == "__main__":
    main()
