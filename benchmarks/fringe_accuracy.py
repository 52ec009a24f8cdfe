"""Error of `thermopiv.fringes` on random interferograms of the laminar vertical plate.

python benchmarks/fringe_accuracy.py [--cases 40] [--route extrema|carrier] [--each]
"""

import argparse
from typing import Any

import numpy as np

import thermopiv
from thermopiv.synthetic.interferogram import plate_interferogram


def random_case(seed: int, route: str) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    band = rng.choice([0, 25, 60])
    pixel_size = np.exp(rng.uniform(np.log(3e-5), np.log(1.6e-4)))
    case = {
        "fringes": rng.integers(6, 15) / 2 if seed % 2 else rng.uniform(3, 7),
        "shape": (300, int(band + 0.025 / pixel_size)),
        "pixel_size": pixel_size,
        "start": rng.uniform(0.01, 0.06),
        "wall": str(rng.choice(["left", "right", "top", "bottom"])),
        "band": band,
        "band_level": rng.choice([0.0, 0.2, 1.0, 2.2]),
        "tilt": rng.uniform(-2, 2) if band else 0.0,
        "contrast": rng.uniform(0.5, 0.95),
        "speckle": rng.uniform(0.05, 0.3),
        "speckle_size": rng.uniform(0.4, 1.6),
        "blur": rng.uniform(0.4, 1.2),
        "uneven": rng.uniform(0.2, 0.6),
        "ray_bending": bool(rng.integers(2)),
        "seed": seed,
    }
    if route == "carrier":
        frequency, angle = 1 / rng.uniform(6, 14), rng.choice([0, np.pi / 4, -np.pi / 2])
        case["carrier"] = (frequency * np.cos(angle), frequency * np.sin(angle))
    return case


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=40)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--route", choices=["extrema", "carrier"], default="extrema")
    parser.add_argument("--each", action="store_true", help="print every case")
    arguments = parser.parse_args()
    rows = []
    for seed in range(arguments.first, arguments.first + arguments.cases):
        case = random_case(seed, arguments.route)
        truth = plate_interferogram(**case)
        label = " ".join(
            f"{key[:2]}{key[-1]}={value:.2g}" if isinstance(value, float) else str(value)
            for key, value in case.items()
            if key != "carrier"
        ) + (f" carrier={np.round(case['carrier'], 2)}" if "carrier" in case else "")
        try:
            result = thermopiv.fringes(
                truth.image,
                **truth.keywords | {"wall": "auto"},
                carrier_reference=truth.reference,
                fluid_conductivity=truth.conductivity,
            )
        except thermopiv.ThermopivError as error:
            print(f"refused: {label}: {error}")
            continue
        relative = 100 * (result.h.values / truth.h - 1)
        row = (
            np.nanmean(np.abs(relative)),
            np.nanmean(relative),
            np.sqrt(np.nanmean((result.temperature.values - truth.temperature) ** 2)),
            np.abs(result.wall_position.values - truth.wall_position).mean(),
            100 * np.mean(result.flag.values == 0),
        )
        rows.append(row)
        if arguments.each:
            print(*(f"{value:6.2f}" for value in row), label)
    print(f"{len(rows)} of {arguments.cases} images read; least, median and most of each figure:")
    names = ("mean |h error|, %", "h bias, %", "T error, K rms", "wall error, px", "lines read, %")
    for name, values in zip(names, np.transpose(rows), strict=True):
        print(f"{name:20}", *(f"{value:8.3f}" for value in np.quantile(values, [0, 0.5, 1])))


if __name__ == "__main__":
    main()
