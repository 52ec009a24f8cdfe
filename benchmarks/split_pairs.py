"""Does `fine` invent eddies? A real pair's particles are split into two sets, which see one flow.

The two fields of `fine` are held against each other, and so are those of 32 px windows.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

import thermopiv
from peers import SHARED

SETS = ("challenge2001_A", "challenge2003_A", "challenge2014_B", "pivlab_jet", "vsj301")
METHODS = {
    "32 px windows": {"windows": (64, 32, 32)},
    "fine": {"preset": "fine"},
    "fine, no refine": {"preset": "fine", "refine": False},
}
LOT = 6  # px; the particles whose paths are centred in one such square go to one set
BORDER = 16


def at(field, rows, columns):
    values = np.stack([field.u, field.v], axis=-1).astype(float)
    axes = (field.y.values, field.x.values)
    found = RegularGridInterpolator(axes, values, bounds_error=False, fill_value=None)
    return np.moveaxis(found((rows, columns)), -1, 0)


def split(pair):
    """(set, exposure, y, x). A pixel goes with the nearest bright spot; the rest is the floor."""
    shape = pair.shape[1:]
    u, v = np.nan_to_num(at(thermopiv.piv(*pair, windows=(96, 64, 32, 32)), *np.indices(shape)))
    lots = np.random.default_rng(1).random(np.array(shape) // LOT + 1) < 0.5
    exposures = []
    for image, half in zip(pair.astype(np.float32), (0.5, -0.5), strict=True):
        smooth = ndimage.gaussian_filter(image, 0.7)
        between = smooth < ndimage.maximum_filter(smooth, 3)
        y, x = ndimage.distance_transform_edt(between, return_indices=True)[1]
        middle = np.array([y + half * v[y, x], x + half * u[y, x]]) // LOT
        chosen = ndimage.map_coordinates(lots, middle, order=0, mode="nearest")
        floor = ndimage.gaussian_filter(ndimage.grey_opening(image, 9), 3)
        exposures.append([np.where(chosen, image, floor), np.where(chosen, floor, image)])
    return np.swapaxes(exposures, 0, 1)


def plot(name, fields, folder):
    figure, axes = plt.subplots(2, len(fields), figsize=(5 * len(fields), 9), layout="constrained")
    limit = None
    for column, (method, both) in zip(axes.T, fields.items(), strict=True):
        for panel, field in zip(column, both, strict=True):
            vorticity = field.v.differentiate("x") - field.u.differentiate("y")
            limit = limit or 1.5 * np.nanquantile(abs(vorticity), 0.995)
            panel.pcolormesh(field.x, field.y, vorticity, cmap="RdBu", vmin=-limit, vmax=limit)
            panel.set(title=method, aspect="equal", facecolor="grey")
    figure.savefig(folder / f"{name}.png", dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data" / "piv")
    parser.add_argument("--plots", type=Path, help="a folder for pictures of the vorticity")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("rms difference in px, where every method has both vectors; and its share of the first")
    for name in SETS:
        stack = thermopiv.open_stack(arguments.data / name)
        sets = split(np.array([stack[0], stack[1]]))
        fields = {key: [thermopiv.piv(*one, **how) for one in sets] for key, how in METHODS.items()}
        points = np.indices(sets.shape[2:])[:, BORDER:-BORDER:4, BORDER:-BORDER:4]
        apart = np.array([np.hypot(*at(a, *points) - at(b, *points)) for a, b in fields.values()])
        known = ~np.isnan(apart).any(axis=0)
        rms = np.sqrt(np.mean(apart[:, known] ** 2, axis=1))
        medians = np.median(apart[:, known], axis=1)
        print(f"{name}, {known.mean():.0%} of the frame")
        for method, one, median in zip(METHODS, rms, medians, strict=True):
            print(
                f"  {method:16} {one:.3f}  {one / rms[0]:.2f}, by medians {median / medians[0]:.2f}"
            )
        if arguments.plots:
            plot(name, fields, arguments.plots)


if __name__ == "__main__":
    main()
