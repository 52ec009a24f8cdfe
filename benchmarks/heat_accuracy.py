"""The error of `thermopiv.heat_transfer` on simulated plates, beside the classic recipe.

python benchmarks/heat_accuracy.py [--seeds 3] [--trials 30] [--time]
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from thermopiv import heat_transfer
from thermopiv.synthetic.plate import Plate, record

MEAN_OF_30 = 0.04 / 30**0.5


def cases() -> Iterator[tuple[str, Plate, np.ndarray, dict[str, float]]]:
    plate = Plate()
    jets = 15 + sum(
        plate.jet(0.06, centre=((i + 0.5) / 4, (j + 0.5) / 2)) - 15 for i, j in np.ndindex(4, 2)
    )
    yield "Boundary layer", plate, plate.boundary_layer(), {}
    yield "Jet, radius 40 mm", plate, plate.jet(), {}
    yield "Jet, 25 mm", plate, plate.jet(0.125), {}
    yield "Jet, 8 mm, peak 100", plate, plate.jet(0.04, 100), {}
    yield "Eight jets, 12 mm", plate, jets, {}
    yield "Step from 30 to 15", plate, np.where(plate.grid()[0] < 0.5, 30.0, 15.0), {}
    yield "Eight jets, no noise", plate, jets, {"noise": 0, "fixed_pattern": 0}
    yield "Jet, 40 mm, one frame", plate, plate.jet(), {"noise": 0.04}
    for name, rows in (("1.67", 60), ("0.42", 240)):
        other = replace(plate, shape=(rows, 2 * rows), pixel_size=0.1 / rows)
        yield f"Jet, 40 mm, {name} mm pixels", other, other.jet(), {}
    foil = Plate(conductance=8e-4, heat_flux=1500.0)
    yield "Jet, 6 mm, on 50 um steel", foil, foil.jet(0.03, 150), {}


def accuracy(seeds: int) -> None:
    print("| Case | No conduction | Classic | Default | Default, to the edges | Width, px |")
    for name, plate, h, camera in cases():
        truth, inner = plate.solve(h), (slice(plate.shape[0] // 6, -plate.shape[0] // 6),) * 2
        rows = []
        for seed in range(seeds):
            image = record(truth, 1, **{"noise": MEAN_OF_30, "seed": seed, **camera})
            results = [
                heat_transfer(image, **plate.keywords | choice)
                for choice in ({"conductance": 0}, {"filter": "classic"}, {})
            ]
            errors = [100 * np.abs(result.h.values / h - 1) for result in results]
            means = [np.nanmean(error[inner]) for error in errors]
            rows.append([*means, errors[-1].mean(), results[-1].attrs["filter_width"]])
        *errors, width = np.mean(rows, axis=0)
        print(f"| {name} |", *(f"{error:.2f} % |" for error in errors), f"{width:.0f} |")


def monte_carlo(trials: int) -> None:
    plate = Plate()
    for name, h in (("Boundary layer", plate.boundary_layer()), ("Jet", plate.jet())):
        truth = plate.solve(h)
        runs = [
            heat_transfer(record(truth, 1, MEAN_OF_30, seed=seed), **plate.keywords)
            for seed in range(trials)
        ]
        scatter = np.std([run.h for run in runs], axis=0, ddof=1)
        ratio = np.mean([run.h_uncertainty for run in runs], axis=0) / scatter
        low, middle, high = np.quantile(ratio, [0.1, 0.5, 0.9])
        print(f"{name}: h_uncertainty / scatter {middle:.2f}, 80 % within {low:.2f} to {high:.2f}")


def speed() -> None:
    plate = Plate(shape=(512, 640), pixel_size=0.2 / 640)
    image = record(plate.solve(plate.jet()), 1, MEAN_OF_30)
    best = {}
    for name in ("classic", "adaptive") * 4:
        start = time.perf_counter()
        heat_transfer(image, **plate.keywords, filter=name)
        best[name] = min(best.get(name, np.inf), time.perf_counter() - start)
    ratio = best["adaptive"] / best["classic"]
    print(f"640 x 512: {best['adaptive']:.2f} s, {ratio:.1f} times the classic recipe's time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--time", action="store_true", help="time one large image instead")
    options = parser.parse_args()
    if options.time:
        speed()
    else:
        accuracy(options.seeds)
        monte_carlo(options.trials)
