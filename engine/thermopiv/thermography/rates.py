"""The rate of change of temperature, from a cubic that is fitted in time."""

import numpy as np

LONGEST_HALO = 32
_HALOS = (2, 3, 5, 8, 12, 20, LONGEST_HALO)


def rate_weights(times: np.ndarray, frame: int, halo: int) -> tuple[slice, np.ndarray]:
    """The frames within `halo` of this one, and their weights in dT/dt."""
    run = slice(max(frame - halo, 0), min(frame + halo + 1, len(times)))
    return run, slope_weights(times[run] - times[frame])


def slope_weights(offsets: np.ndarray) -> np.ndarray:
    """For the slope at offset 0. NaN for a single frame."""
    if len(offsets) < 2:
        return np.full(len(offsets), np.nan)
    span = np.abs(offsets).max()
    degree = 3 if len(offsets) > 4 else min(2, len(offsets) - 1)
    return np.linalg.pinv(np.vander(offsets / span, degree + 1, increasing=True))[1] / span


def choose_halo(series: np.ndarray, times: np.ndarray, noise: float) -> int:
    """For (frame, pixel) samples with this noise: the halo of least estimated squared error.

    The shortest halo has no bias to speak of, but too much noise to show that of a long one. So
    each halo is judged against the one before, and its bias grows as its fourth power.
    """
    series = series[:, np.isfinite(series).all(axis=0)]
    halos = [halo for halo in _HALOS if 2 * halo < len(times)]
    if not halos or not series.size:
        return _HALOS[0]
    series = series - series.mean(axis=0)
    best = halos[0]
    for halo in halos[1:]:
        frames = np.unique(np.linspace(halo, len(times) - 1 - halo, 24).astype(int))
        short, long = (np.zeros((len(frames), len(times))) for _ in range(2))
        for k, frame in enumerate(frames):
            for matrix, reach in ((short, best), (long, halo)):
                run, weights = rate_weights(times, frame, reach)
                matrix[k, run] = weights
        variance = [noise**2 * np.sum(m**2) / len(frames) for m in (short, long, long - short)]
        step = np.mean(((long - short) @ series) ** 2) - variance[2]  # squared change of bias
        growth = (best / halo) ** 4
        if step * (1 + growth) / (1 - growth) > variance[0] - variance[1]:
            break
        best = halo
    return best


def temporal_noise(series: np.ndarray) -> float:
    """Of (frame, pixel) samples, from fourth differences; 0 if there are too few."""
    rough = np.abs(np.diff(series, 4, axis=0))
    rough = rough[np.isfinite(rough)]
    return float(1.4826 * np.median(rough) / np.sqrt(70)) if rough.size else 0.0
