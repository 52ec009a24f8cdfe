"""The infrared kernels on 640 x 512 frames, against plain NumPy and scipy.ndimage.

Both sides get one thread unless --workers says otherwise, and take turns; the best time of each
counts. The results are compared before they are timed. Exits with status 1 if a target is missed.
"""

import argparse
import sys
import time

import numpy as np
from scipy import ndimage

from thermopiv.backends.cpu.backend import CpuBackend
from thermopiv.backends.thermal import Conditions, Planck

SHAPE = (512, 640)
CALIBRATION_TARGET, LAPLACIAN_TARGET = 8, 5
THROUGH_AIR, THROUGH_WINDOW = 0.98, 0.9


def calibration(thermal, workers, frames, logged):
    """Maps of R, B, F, O and emissivity. NumPy works frame by frame, which is quicker than
    on the whole stack, finds the stray signal once if it can, and sets no flags."""
    random = np.random.default_rng(0)
    r, b, f, o, emissivity = (
        value * random.uniform(0.98, 1.02, SHAPE) for value in (1.68e6, 1501, 1, -7340, 0.93)
    )
    counts = random.integers(17000, 24000, (frames, *SHAPE), np.uint16)
    reflected, air, window = (np.linspace(t, t + logged, frames) for t in (293, 295, 297))

    def black_body(kelvin):
        return r / (np.exp(b / kelvin) - f)

    def plain():
        kelvin = np.empty(counts.shape, np.float32)
        through = THROUGH_AIR * THROUGH_WINDOW
        share = through * emissivity
        for k in range(frames):
            if logged or k == 0:
                stray = (
                    through * (1 - emissivity) * black_body(reflected[k])
                    + THROUGH_WINDOW * (1 - THROUGH_AIR) * black_body(air[k])
                    + (1 - THROUGH_WINDOW) * black_body(window[k])
                )
            kelvin[k] = b / np.log(r / ((counts[k] + o - stray) / share) + f)
        return kelvin

    def ours():
        conditions = Conditions(reflected, air, window, THROUGH_AIR, THROUGH_WINDOW)
        planck = Planck(r, b, f, o)
        return thermal.temperature(counts, planck, emissivity, conditions, workers=workers)[0]

    return ours, plain, 5e-4


def laplacian(thermal, workers, frames, width):
    images = np.random.default_rng(0).normal(size=(frames, *SHAPE)).astype(np.float32)
    x = np.arange(-round(4 * width), round(4 * width) + 1) / width
    smoothing = np.exp(-(x**2) / 2) / np.exp(-(x**2) / 2).sum()
    curvature = smoothing * (x**2 - 1) / width**2
    return (
        lambda: thermal.laplacian(images, smoothing, curvature, workers=workers),
        lambda: [ndimage.gaussian_laplace(image, width, mode="constant") for image in images],
        1e-5 / width**3,
    )


def median(thermal, workers, size):
    images = np.random.default_rng(0).normal(size=(1, *SHAPE)).astype(np.float32)
    inside = np.s_[:, size:-size, size:-size]
    return (
        lambda: thermal.median(images, size, workers=workers)[inside],
        lambda: ndimage.median_filter(images[0], size)[None][inside],
        0,
    )


def race(ours, theirs, tolerance, repeats):
    """The best seconds of each."""
    expected = theirs()
    np.testing.assert_allclose(ours(), expected, rtol=0, atol=tolerance)
    best = [np.inf, np.inf]
    for _ in range(repeats):
        for side, call in enumerate((ours, theirs)):
            start = time.perf_counter()
            call()
            best[side] = min(best[side], time.perf_counter() - start)
    return [seconds / len(expected) for seconds in best]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=14, help="in a batch, as a job has them")
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--instruction-set")
    parser.add_argument("--only", default="", help="a part of the cases' names")
    arguments = parser.parse_args()
    backend, frames = CpuBackend(arguments.instruction_set), arguments.frames
    cases = [
        ("Calibration, steady conditions", CALIBRATION_TARGET, calibration, frames, False),
        ("Calibration, conditions for each frame", CALIBRATION_TARGET, calibration, frames, True),
        *((f"Laplacian, width {w} px", LAPLACIAN_TARGET, laplacian, 2, w) for w in (1, 3, 10, 25)),
        *((f"Median, {size} x {size}", 0, median, size) for size in (3, 9)),
    ]
    print(f"{backend.description}, {arguments.workers} thread(s)\n")
    print("| Case | thermopiv, ms a frame | NumPy or SciPy | Ratio | Target |\n" + "|---" * 5 + "|")
    missed = False
    for name, target, build, *settings in cases:
        if arguments.only not in name:
            continue
        ours, theirs = race(
            *build(backend.thermal, arguments.workers, *settings), arguments.repeats
        )
        missed |= theirs < target * ours
        times = f"{1e3 * ours:.2f} | {1e3 * theirs:.2f}"
        print(f"| {name} | {times} | {theirs / ours:.1f} | {target or 'none'} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
