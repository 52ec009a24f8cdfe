"""Synthetic specimens with their errors. Run this file for the figures in docs/strain.md."""

import itertools

import numpy as np

from thermopiv.extensometry.direct import Direct
from thermopiv.extensometry.increments import Increments
from thermopiv.extensometry.measures import strains
from thermopiv.extensometry.pattern import examine
from thermopiv.extensometry.settings import StrainSettings
from thermopiv.extensometry.tracking import Tracker
from thermopiv.synthetic.speckle import Tension, rotation, speckle_frames
from thermopiv.velocimetry.selfcheck import choose_backend


def follow(frames, mask=None):
    settings, pattern = StrainSettings(), examine(frames[0], mask, "auto")
    increments = Increments(settings, pattern, frames[0].shape, choose_backend("auto"))
    x, y = increments.x, increments.y
    tracker = Tracker(x, y, increments.windows[-1], settings.strain_window, mask)
    spots = [pattern.spots(frame) for frame in frames]
    for a, b in itertools.pairwise(spots):
        tracker.advance(*increments(a, b))
    tracked = np.moveaxis(tracker.displacement, -1, 0)
    fit = Direct(increments, frames[0], mask)(frames[-1], tracked, tracker.flags)
    tracker.correct(fit.displacement, fit.gradient)
    return tracker, np.meshgrid(x, y)


def necking(size, seed, dark=True, zoom=1, steps=10):
    """Relative errors of the major true strain outside the neck and in it."""
    shape, width = (160 * zoom, 560 * zoom), 40 * zoom
    centre = (shape[1] / 2, shape[0] / 2)
    # The neck forms in the second half. The middle 340 px end up 50 % longer.
    pulls = [
        Tension(0.38 * t, 0.41 * max(2 * t - 1, 0), width, centre)
        for t in np.linspace(0, 1, steps + 1)
    ]
    tracker, (x, y) = follow(speckle_frames(pulls, shape, size, dark, seed=seed))
    truth = np.log(np.linalg.svd(pulls[-1].gradient(x, y), compute_uv=False)[..., 0])
    error = np.abs(strains(tracker.deformation_gradient)["true_major"] / truth - 1)
    valid, neck = tracker.flags == 0, np.abs(x - centre[0]) < 3 * width
    return error[valid & ~neck], error[valid & neck]


def turning(size, seed, steps, dark=True, zoom=1):
    """The larger absolute principal strain of each point after 10 degrees."""
    side = 224 * zoom
    turns = [rotation(a, (0.45 * side, 0.55 * side)) for a in np.linspace(0, 10, steps + 1)]
    tracker, _ = follow(speckle_frames(turns, (side, side), size, dark, seed=seed))
    found = strains(tracker.deformation_gradient[tracker.flags == 0])
    return np.maximum(found["true_major"], -found["true_minor"])


if __name__ == "__main__":
    for size, zoom in ((3, 1), (5, 1), (10, 2)):
        for seed, dark in ((1, True), (2, False)):
            errors = [*necking(size, seed, dark, zoom)]
            errors += [turning(size, seed, steps, dark, zoom) for steps in (1, 5)]
            print(size, seed, *(f"| {e.mean():.5f} {e.max():.5f} n={e.size}" for e in errors))
