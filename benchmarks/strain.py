"""Strain's resolution, noise and cost: the default, and windows alone (`--no-refine`).

python benchmarks/strain.py [CASE...] [--data FOLDER] [--seed N]

FOLDER holds strain/challenge12, strain/challenge14 and stereo/dic_rigid. Strains are in millionths.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage, special

import thermopiv
from thermopiv.synthetic.speckle import Tension, rotation, speckle_frames

PARTS = ("xx", "yy", "xy")
SPECKLES = ((2, 1), (4, 1), (4, 5), (12, 2))  # size in px, and noise in counts
SHAPE = (288, 320)


def both(title, frames, **keywords):
    """Yields each method's result, and ends the line that its user prints."""
    for refine in (True, False):
        started = time.process_time()
        result = thermopiv.strain(frames, refine=refine, workers=1, **keywords)
        seconds = (time.process_time() - started) / (len(frames) - 1)
        print(f"{title:28} {'default' if refine else 'windows'}", end="  ")
        yield result
        sizes = "/".join(f"{result.gauge_size[part][1]:.0f}" for part in PARTS)
        print(f"; gauge {sizes} px; {result.direct_share:.0%} fitted; {seconds:.2f} s a frame")


def say(text):
    print(text, end="")


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def errors(frame, xx=0.0):
    return 1e6 * np.array([frame.true_xx - xx, frame.true_yy, frame.true_xy])


def challenge14(data, _seed):
    folder = data / "strain/challenge14"
    frames = [tifffile.imread(folder / name) for name in ("reference.tif", "L5.tif")]
    table = np.loadtxt(folder / "command.csv", delimiter=",")
    for result in both("challenge14", frames):
        found = 1e6 * result.true_xx[1].values
        truth = np.interp(result.x, table[:, 0], table[:, 6]) + 0 * found
        # The least-squares amplitude of the true wave, which noise does not raise.
        for start in (1800, 1920):
            last = np.where(result.x >= start, truth, np.nan)
            say(f"keeps {np.nansum(found * last) / np.nansum(last**2):.0%} from x = {start}, ")
        noise = rms(found - np.nanmean(found, axis=0))
        say(f"error {rms(found - truth):.0f}, scatter {noise:.0f}")
        say(f", false yy {1e6 * rms(result.true_yy[1]):.0f}")


def challenge12(data, _seed):
    folder = data / "strain/challenge12"
    frames = [tifffile.imread(file) for file in sorted(folder.glob("*.tiff"))]
    dark = ndimage.maximum_filter(ndimage.median_filter(frames[0], 3), 15) < 45
    for name, keywords in (("", {}), (", masked", {"mask": ndimage.maximum_filter(dark, 15)})):
        for result in both("challenge12" + name, frames, **keywords):
            for frame, file in enumerate(sorted(folder.glob("DICe*")), start=1):
                x, y, u, v = np.loadtxt(file, delimiter=",", comments=("*", "COORD")).T[:4]
                at = result[["u", "v"]].isel(frame=frame).interp(x=("n", x), y=("n", y))
                say(f"{rms(np.hypot(at.u - u, at.v - v)):.4f} ")
            say(f"px from DICe at {int(at.u.count())} of {len(x)}")
            say(f", largest strain {float(result.true_major[-1].max()):.4f}")


def rendered(data, _seed):
    frames = [tifffile.imread(f) for f in sorted((data / "stereo/dic_rigid").glob("*cam0*"))]
    for result in both("dic_rigid", frames):
        truth = np.array([0, 0.4, 0.8, 1, 25, 50])[:, None, None]
        off = np.hypot(result.u - truth, result.v + truth)[1:]
        false = errors(result)[:, 1:]
        say(f"{rms(off):.4f} px; strain {rms(false):.0f}, at most {np.nanmax(abs(false)):.0f}")


def creep(_data, seed):
    """A uniform strain that grows to 0.005 in 50 frames, while the specimen drifts by 3 px."""
    steps = np.linspace(0, 1, 51)
    pulls = [lambda x, y, t=t: ((x - 3 * t) / (1 + 0.005 * t), y - t) for t in steps]
    for result in both("50 frames", speckle_frames(pulls, (192, 224), 4, noise=3, seed=seed)):
        wrong = errors(result, np.log(1 + 0.005 * steps)[:, None, None])
        say("error " + ", ".join(f"{rms(wrong[:, n : n + 10]):.0f}" for n in range(1, 51, 10)))


def rigid(_data, seed):
    moves = [rotation(0, (0, 0)), lambda x, y: (x - 2.3, y + 1.6), rotation(7, (130, 170))]
    for size, noise in SPECKLES:
        frames = speckle_frames(moves, SHAPE, size, noise=noise, seed=seed)
        for result in both(f"rigid, {size} px, noise {noise}", frames):
            shift, turn = errors(result).swapaxes(0, 1)[1:]
            say(f"shift {rms(shift):.0f} (most {np.nanmax(abs(shift)):.0f}), ")
            say(f"turn {rms(turn):.0f} (most {np.nanmax(abs(turn)):.0f})")


def band(_data, seed):
    """A slip of 0.5 px across a Gaussian shear band. A step's peak tests the gauge size."""
    for size, noise, sigma in [(*one, 5) for one in SPECKLES] + [(4, 1, 0.3), (4, 5, 0.3)]:
        shear = [
            lambda x, y, s=s, w=sigma: (x - s * special.ndtr((y - 143.5) / w), y) for s in (0, 0.5)
        ]
        frames = speckle_frames(shear, SHAPE, size, noise=noise, seed=seed)
        for result in both(f"band {sigma}, {size} px, noise {noise}", frames):
            last = result.isel(frame=1)
            peak = 2 * float(last.true_xy.sel(y=143.5).mean())
            away = errors(last.where(abs(last.y - 143.5) > 60))
            say(f"keeps {peak * sigma * np.sqrt(2 * np.pi) / 0.5:.0%}, as a gauge of ")
            say(f"{0.5 / peak:.0f} px")
            if "gauge_size_xy" in last:
                say(f" (stated {float(last.gauge_size_xy.sel(y=143.5).median()):.0f})")
            say(f", elsewhere {rms(away):.0f}")


def edges(_data, seed):
    """Rigid parts that slide 1.5 px past each other, so any strain has leaked across an edge."""
    y, x = np.indices(SHAPE)
    moves = [lambda x, y, s=s: (x - s, y) for s in (0, 1.5)]
    sliding = speckle_frames(moves, SHAPE, seed=seed)
    still = speckle_frames(moves[:1] * 2, SHAPE, seed=seed + 1)
    hole = [np.hypot(x - 160 - s, y - 144) < 40 for s in (0, 1.5)]
    for name, beside, keywords in (
        ("backdrop, masked", y > 180, {"mask": y > 180}),
        ("hole, masked", hole, {"mask": hole[0]}),
        ("crack, masked", y > 143, {"mask": abs(y - 143.5) < 2}),
        ("crack", y > 143, {}),
    ):
        for result in both(name, np.where(beside, still, sliding), **keywords):
            last = result.isel(frame=1)
            false = errors(last if keywords else last.where(abs(last.y - 143.5) > 24))
            say(f"strain {rms(false):.0f}, at most {np.nanmax(abs(false)):.0f}")
    # A masked slot opens, as the halves turn about a far hinge.
    for angle in (0.2, 1):
        halves = [
            speckle_frames([rotation(a, (340, 144)) for a in (0, side * angle)], SHAPE, seed=seed)
            for side in (1, -1)
        ]
        slot = abs(y - 143.5) < 2 + np.radians([0, angle])[:, None, None] * (340 - x)
        frames = np.where(slot, 0, np.where(y < 144, *halves))
        for result in both(f"opening by {2 * angle} degrees", frames, mask=slot[0]):
            false = errors(result.isel(frame=1))
            say(f"strain {rms(false):.0f}, at most {np.nanmax(abs(false)):.0f}")


def open_hole(_data, seed):
    """Kirsch's plate, with the hole and the far strain of challenge12."""
    radius, far, kappa = 50, 0.0075, 2.08  # a Poisson's ratio of 0.3, in plane stress

    def shift(x, y):
        z = (x - 160 + 1j * (y - 144)) / radius
        z = np.where(abs(z) < 0.5, 0.5, z)
        slope, psi = (1 - 2 / z**2) / 4, -(z + 1 / z - 1 / z**3) / 2
        return 1.3 * far * radius * (kappa * (z + 2 / z) / 4 - z * slope.conj() - psi.conj())

    def origin(x, y):
        first = start = x + 1j * y
        for _ in range(4):
            first = start - shift(first.real, first.imag)
        return first.real, first.imag

    moves, (y, x) = [lambda x, y: (x, y), origin], np.indices(SHAPE)
    holes = [np.hypot(*np.subtract(move(x, y), [[[160]], [[144]]])) < radius for move in moves]
    frames = np.where(holes, 10, speckle_frames(moves, SHAPE, noise=2, seed=seed))
    for result in both("open hole", frames, mask=holes[0]):
        x, y = np.meshgrid(result.x, result.y)
        found = result.true_xx[1].values
        truth = np.log(abs(1 + shift(x + 0.5, y) - shift(x - 0.5, y))) + 0 * found
        say(f"largest {np.nanmax(found):.4f} of {np.nanmax(truth):.4f}, ")
        say(f"error {1e6 * rms(found - truth):.0f}")


def cost(_data, seed):
    """On one core, with a uniform strain and with a neck."""
    for name, neck in (("uniform", 0), ("neck", 0.02)):
        pulls = [Tension(0.002 * n, neck * n, 100, (512, 512)) for n in range(5)]
        for result in both(f"1024 x 1024, {name}", speckle_frames(pulls, (1024, 1024), seed=seed)):
            say(f"largest strain {float(result.true_major.max()):.4f}")


if __name__ == "__main__":
    real, made = [challenge14, challenge12, rendered], [creep, rigid, band, edges, open_hole, cost]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--seed", type=int, default=11)
    given = parser.parse_args()
    warnings.simplefilter("ignore", thermopiv.ThermopivWarning)
    thermopiv.strain(speckle_frames([rotation(0, (0, 0))] * 2, (96, 96)))  # loads what is timed
    for case in real + made if given.data else made:
        if case.__name__ in given.cases or not given.cases:
            case(given.data, given.seed)
