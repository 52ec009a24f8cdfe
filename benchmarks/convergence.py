"""Error against sample count on images of synthetic turbulence, beside the 1/sqrt(N) line.

    python benchmarks/convergence.py [--pairs 512] [--size 256] [--plot FILE.png]

Each pair shows a fresh field of random Fourier modes on a uniform stream, so the true mean and
standard deviation are known. The recording is cut into runs of N pairs, and errors are RMS over
runs, points and both components.
"""

import argparse
from pathlib import Path

import numpy as np

import thermopiv
from thermopiv.convergence.bands import bands
from thermopiv.convergence.study import Question, study
from thermopiv.convergence.verdict import verdict
from thermopiv.report import figures
from thermopiv.synthetic import flows
from thermopiv.synthetic.particles import particle_pair

STREAM = (3.0, 0.5)  # px
RMS = 0.6  # px, of each component


def measure(pairs, size):
    def pair(seed):
        turbulence = flows.turbulence(10**6 + seed, RMS, smallest=64, largest=256, modes=24)
        return particle_pair(
            flows.superpose(flows.uniform(*STREAM), turbulence), (size, size), seed
        )

    a, b = np.stack([pair(seed) for seed in range(pairs)], axis=1)
    return thermopiv.piv(a, b, windows=(32, 16, 16))


def errors(field):
    """For each N: the errors of mean and deviation, their theory, and their bands' coverage."""
    series = np.stack(
        [
            field[name].where(field.flag == 0).values - m
            for name, m in zip("uv", STREAM, strict=True)
        ]
    )
    series = np.moveaxis(series[..., 1:-1:2, 1:-1:2], 1, -1)
    pairs = series.shape[-1]
    for count in 2 ** np.arange(4, int(np.log2(pairs)) + 1):
        found = bands(series[..., : pairs // count * count].reshape(-1, count))
        yield (
            count,
            np.sqrt(np.nanmean(found.mean**2)),
            RMS / np.sqrt(count),
            100 * np.mean((found.mean_low < 0) & (found.mean_high > 0)),
            np.sqrt(np.nanmean((found.std - RMS) ** 2)),
            RMS / np.sqrt(2 * count),
            100 * np.mean((found.std_low < RMS) & (found.std_high > RMS)),
        )


def draw(figure, rows):
    count = rows[:, 0]
    for axes, column, title in zip(
        figures.panels(figure, 1, 2, bars=False),
        (1, 4),
        ("Mean", "Standard deviation"),
        strict=True,
    ):
        axes.plot(
            count, rows[:, column + 1], "--", color="grey", label="1/√N, from the true variance"
        )
        axes.plot(count, rows[:, column], "o", label="measured")
        axes.set(title=title, xlabel="pairs, N", ylabel="RMS error (px)")
        figures.make_logarithmic(axes)
        axes.legend()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pairs", type=int, default=512)
    parser.add_argument("--size", type=int, default=256)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    if arguments.pairs < 32:
        parser.error("--pairs must be at least 32")

    field = measure(arguments.pairs, arguments.size)
    rows = np.array(list(errors(field)))
    print("pairs   mean (px)  1/sqrt(N)  covered    std (px)  1/sqrt(2N)  covered")
    for row in rows:
        print("{:5.0f} {:11.4f} {:10.4f} {:6.1f} % {:11.4f} {:11.4f} {:6.1f} %".format(*row))
    slopes = np.polyfit(np.log(rows[:, 0]), np.log(rows[:, [1, 4]]), 1)[0]
    print("Slopes: {:.2f} for the mean and {:.2f} for the deviation; theory -0.50".format(*slopes))
    measured = np.mean(
        [field[name].where(field.flag == 0).std("pair")[1:-1, 1:-1] for name in "uv"]
    )
    print(f"The measured deviation is {measured / RMS:.3f} of the true one.")
    tolerance = 0.05
    print(verdict(study(field, Question(absolute=tolerance))).headline)
    print(f"Theory: {(1.96 * RMS / tolerance) ** 2:.0f} and {2 * (1.96 / 0.1) ** 2:.0f} pairs.")
    if arguments.plot:
        arguments.plot.write_bytes(figures.render(lambda figure: draw(figure, rows), 3.2))


if __name__ == "__main__":
    main()
