"""windows="auto": its error against the best fixed schedule's, fast flows, and real recordings."""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np

import peers
import thermopiv
from thermopiv.stacks import open_pairs
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import Recording, particle_pair

FIXED = [
    "64,32,16,8,8",
    "64,32,16,12,12",
    "64,32,16,16",
    "64,32,24,24",
    "96,48,24,24",
    "64,32,32",
    "128,64,32,32",
    "96,48,48",
    "128,64,64",
    "128,96,96",
]
SHAPE = (512, 512)
LIMIT = 1.25


def errors(field, flow):
    u, v = flow(*np.meshgrid(field.x, field.y))
    return np.hypot(field.u - u, field.v - v).values


def rms_error(field, flow):
    """Over all vectors, the replaced ones too. A field that lacks a tenth of them has failed."""
    error = errors(field, flow)
    return np.sqrt(np.nanmean(error**2)) if np.isfinite(error).mean() > 0.9 else np.inf


def lone_eddy(column, row, radius, speed):
    def flow(x, y):
        turn = speed / radius * np.exp(0.5 - ((x - column) ** 2 + (y - row) ** 2) / (2 * radius**2))
        return 2 - turn * (y - row), 1 + turn * (x - column)

    return flow


def drawn_flow(name, random):
    between = random.uniform
    if name == "smooth":
        return flows.turbulence(random.integers(1 << 30), between(1, 3), between(200, 500), 1500)
    if name == "vortices":
        wavelength = between(80, 250)
        return flows.vortices(wavelength, wavelength * between(0.008, 0.02))
    if name == "turbulence":
        return flows.turbulence(random.integers(1 << 30), between(0.7, 2), between(32, 90))
    if name == "eddy":
        return lone_eddy(*between(150, 350, 2), between(14, 40), between(1, 4))
    return flows.shear_layer(between(150, 350), between(24, 80), between(1, 4))


def accuracy(seed):
    random, ratios = np.random.default_rng(seed), []
    names = ("smooth", "vortices", "turbulence", "shear", "eddy")
    for diameter, name, noisy, sparse in itertools.product(
        (2, 3, 5, 8, 12), names, (False, True), (False, True)
    ):
        flow = drawn_flow(name, random)
        recording = Recording(
            density=min(0.06, 0.8 / diameter**2) * (random.uniform(0.15, 0.3) if sparse else 1),
            diameter=diameter,
            brightness=0.5,
            dark_level=0.1,
            noise=random.uniform(0.03, 0.08) if noisy else 0.008,
        )
        a, b = particle_pair(flow, SHAPE, random.integers(1 << 30), recording)
        fixed = {one: rms_error(thermopiv.piv(a, b, one, workers=1), flow) for one in FIXED}
        field, best = thermopiv.piv(a, b, "auto", workers=1), min(fixed, key=fixed.get)
        ratios.append(np.array([rms_error(field, flow), fixed["64,32,16,16"]]) / fixed[best])
        print(
            f"{diameter:2} px {name:10} {'noisy' if noisy else 'clean'} "
            f"{'sparse' if sparse else 'dense ':6}  best {best:15} {fixed[best]:.3f} px  "
            f"auto {field.windows:22} x {ratios[-1][0]:.2f}"
        )
    for name, own in zip(("auto", "default"), np.transpose(ratios), strict=True):
        print(
            f"{name} over the best: median {np.median(own):.2f}, worst {own.max():.2f}; "
            f"{np.sum(own <= LIMIT)} of {len(own)} within {LIMIT}"
        )


def jet(width, angle, power=2):
    """50 px on its axis, and half that at `width` / 2 from it. A high power squares its profile."""
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))

    def flow(x, y):
        across = (y - SHAPE[0] / 2) * cos - (x - SHAPE[1] / 2) * sin
        speed = 50 * 2 ** -((2 * across / width) ** power)
        return speed * cos, speed * sin

    return flow


def fast(seed):
    cases = {"uniform": flows.uniform(50, 0), "uniform, oblique": flows.uniform(-36, 35)}
    for width, angle in itertools.product((160, 100, 60), (0, 90, 30)):
        cases[f"jet {width} px wide at {angle} degrees"] = jet(width, angle)
    cases["jet 30 px wide at 0 degrees"] = jet(30, 0)
    cases["square jet 64 px wide"] = jet(64, 0, 8)
    for name, flow in cases.items():
        field = thermopiv.piv(*particle_pair(flow, SHAPE, seed), "auto", workers=1)
        x, y = np.meshgrid(field.x, field.y)
        # Nearer to the edge, the particles leave the frame.
        inner = (np.minimum(x, SHAPE[1] - x) > 32) & (np.minimum(y, SHAPE[0] - y) > 32)
        core = inner & (np.hypot(*flow(x, y)) > 40)
        valid, right = field.flag.values == 0, errors(field, flow) < 1
        print(
            f"{name:30} {field.windows:40} where over 40 px: {np.mean((valid & right)[core]):4.0%} "
            f"valid and within 1 px, {np.mean((valid & ~right)[core]):3.0%} valid and not"
        )


def real(folder):
    for path in sorted(folder.iterdir()):
        pairs = open_pairs(path, "consecutive" if path.name == "vsj301" else "ab")
        a, b = pairs.read(0, len(pairs))
        usual, field = (thermopiv.piv(a, b, windows, workers=1) for windows in (None, "auto"))
        valid = (field.flag == 0).mean(["y", "x"])
        print(
            f"{path.name:20} {field.windows:22} valid {valid.mean():.1%} of the whole frame, "
            f"worst pair {valid.min():.1%}; by default {(usual.flag == 0).mean():.1%}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("accuracy", "fast", "real"))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--data", type=Path, default=peers.SHARED / "data" / "piv")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.part == "real":
        real(arguments.data)
    else:
        {"accuracy": accuracy, "fast": fast}[arguments.part](arguments.seed)


if __name__ == "__main__":
    main()
