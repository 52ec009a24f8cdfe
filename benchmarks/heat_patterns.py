"""The error of h under a camera's patterned noise, on walls and patterns drawn at random.

python benchmarks/heat_patterns.py [--walls 40] [--seed 1]
"""

import argparse
import io
import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from PIL import Image
from scipy import ndimage

from thermopiv import heat_transfer
from thermopiv.synthetic.plate import Plate


def wall(random: np.random.Generator) -> tuple[Plate, np.ndarray]:
    """One jet, a row or an array of jets, or ribs, on 0.001 to 0.3 W/K."""
    shape = (int(random.integers(110, 200)), int(random.integers(140, 260)))
    conductance, flux = 10 ** random.uniform(-3, -0.5), random.uniform(800, 2500)
    y, x = np.indices(shape) - np.array(shape)[:, None, None] * random.uniform(0.4, 0.6)
    pitch, angle = random.uniform(18, 45), random.choice([0, np.pi / 4, 1])
    along, across = (at % pitch - pitch / 2 for at in (x, y))
    forms = (
        np.exp(-(x**2 + y**2) / random.uniform(25, 60) ** 2),
        np.exp(-(x**2 + y**2) / random.uniform(5, 15) ** 2),
        np.exp(-(along**2 + y**2) / (pitch / 4) ** 2),
        np.exp(-(along**2 + across**2) / (pitch / 4) ** 2),
        np.sin(np.pi * (x * np.cos(angle) + y * np.sin(angle)) / pitch) ** 4,
    )
    form = forms[random.choice(5, p=(0.4, 0.15, 0.15, 0.15, 0.15))]
    plate = Plate(shape=shape, conductance=conductance, heat_flux=flux)
    return plate, flux / 30 * (1 + random.uniform(0.5, 1.2) * form)


def images(truth: np.ndarray, random: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    y, x = np.indices(shape := truth.shape)
    clean = truth + random.normal(0, random.uniform(0.008, 0.03), shape)

    def ripple(shortest: float = 2.2, longest: float = 12, drift: np.ndarray | int = 0):
        angle, phase = random.uniform(0, 2 * np.pi, 2)
        cycles = (x * np.cos(angle) + y * np.sin(angle)) / random.uniform(shortest, longest)
        return random.uniform(0.01, 0.1) * np.sin(2 * np.pi * cycles + phase + drift)

    def scaled(pattern: np.ndarray) -> np.ndarray:
        return pattern[: shape[0], : shape[1]] * random.uniform(0.015, 0.04) / pattern.std()

    white, size = random.normal(size=shape), int(random.integers(2, 9))
    yield "White noise alone", clean
    yield "A ripple of 2 to 12 px", clean + ripple()
    yield "A ripple of 12 to 30 px", clean + ripple(12, 30)
    yield "Three ripples", clean + ripple() + ripple() + ripple()
    yield "A ripple whose phase wanders", clean + ripple(drift=np.cumsum(white[:, :1], 0) / 3)
    yield "Row and column stripes", clean + scaled(white[y, 0] + white[0, x // (1 + size // 3)])
    yield "A checkerboard", clean + scaled((-1.0) ** (x // size + y // size))
    yield "Blocks", clean + scaled(white[y // size, x // size])
    yield "Enlarged 2 to 4 times", truth + scaled(ndimage.zoom(white, 2 + size % 3))
    yield "Blurred noise", truth + scaled(ndimage.gaussian_filter(white, random.uniform(0.7, 2)))
    step, file = np.ptp(clean) / 255, io.BytesIO()
    grey = np.round((clean - clean.min()) / step).astype(np.uint8)
    Image.fromarray(grey).save(file, "JPEG", quality=int(random.integers(75, 96)))
    yield "JPEG", clean.min() + step * np.asarray(Image.open(file))


def measure(image: np.ndarray, plate: Plate, h: np.ndarray, patterns: str) -> list[float]:
    """The mean error in per cent, the rms error over the rms uncertainty, and whether it warned."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        maps = heat_transfer(image, **plate.keywords, patterns=patterns)
    error, doubt = ((v / h)[20:-20, 20:-20] for v in (maps.h.values - h, maps.h_uncertainty.values))
    ratio = np.sqrt(np.nanmean(error**2) / np.nanmean(doubt**2))
    return [100 * np.nanmean(np.abs(error)), ratio, bool(said)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--walls", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    options, rows = parser.parse_args(), defaultdict(list)
    random = np.random.default_rng(options.seed)
    for _ in range(options.walls):
        plate, h = wall(random)
        for name, image in images(plate.solve(h), random):
            rows[name].append([measure(image, plate, h, choice) for choice in ("wall", "auto")])
    print("| Noise | Taken for the wall's | Default | Error over uncertainty | Warned |")
    for name, found in rows.items():
        blind, default = np.transpose(found, (1, 2, 0))
        errors = (
            f"{np.median(e):.2f} % ({np.quantile(e, 0.9):.1f}) |" for e in (blind[0], default[0])
        )
        print(f"| {name} |", *errors, f"{np.median(default[1]):.1f} | {default[2].sum():.0f} |")
