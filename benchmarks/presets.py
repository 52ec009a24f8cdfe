"""Error against time for the presets and the peers, on a dozen flows of 256 x 256 px."""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import RegularGridInterpolator

import peers
from flow_sets import dozen
from thermopiv.synthetic.particles import particle_pair
from thermopiv.velocimetry.settings import PRESETS

SHAPE = (256, 256)
POINTS = np.arange(8, 248, 2.0)  # every program's field is interpolated to the same points


def mean_error(result, index, flow):
    y, x = np.meshgrid(POINTS, POINTS, indexing="ij")
    field = np.nan_to_num(np.stack([result.u[index], result.v[index]], axis=-1)).astype(float)
    at = RegularGridInterpolator((result.y, result.x), field, bounds_error=False, fill_value=None)
    return np.linalg.norm(at((y, x)) - np.stack(flow(x, y), axis=-1), axis=-1).mean()


def plot(results, errors, path):
    figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
    for name, result in results.items():
        place = (1000 * result.seconds_per_pair, errors[name].mean())
        axes.plot(*place, "o", color="C0" if name.partition(",")[0] in PRESETS else "C7")
        axes.annotate(
            name,
            place,
            xytext=(0, -13 if name in ("standard", "pivtools", "pairs-advanced") else 6),
            textcoords="offset points",
            ha="center",
        )
    axes.set(xscale="log", xlabel="ms a pair", ylabel="mean endpoint error, px")
    axes.margins(0.2)
    axes.set_ylim(bottom=0)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    peers.add_arguments(parser)
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--seed", type=int, default=4)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = dozen(arguments.seed)
    pairs = np.array(
        [
            particle_pair(flow, SHAPE, 1000 * arguments.seed + k, light)
            for k, (flow, light) in enumerate(cases.values())
        ]
    )
    results = {name: peers.run_thermopiv(pairs, preset=name) for name in PRESETS}
    results["fine, no refine"] = peers.run_thermopiv(pairs, preset="fine", refine=False)
    for name in peers.PEERS:
        results[name] = peers.run_peer(arguments, name, pairs, (64, 32, 16, 16))
    errors = {
        name: np.array([mean_error(result, k, flow) for k, (flow, _) in enumerate(cases.values())])
        for name, result in results.items()
    }
    print(f"{'':32}" + "".join(f"{name:>16}" for name in results))
    for k, flow in enumerate(cases):
        print(f"{flow:32}" + "".join(f"{error[k]:16.3f}" for error in errors.values()))
    print(f"{'mean':32}" + "".join(f"{error.mean():16.3f}" for error in errors.values()))
    print(
        f"{'ms a pair':32}"
        + "".join(f"{1000 * r.seconds_per_pair:16.1f}" for r in results.values())
    )
    if arguments.plot:
        plot(results, errors, arguments.plot)


if __name__ == "__main__":
    main()
