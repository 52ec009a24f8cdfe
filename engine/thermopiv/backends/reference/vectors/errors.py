"""Each vector's error, and a Wiener filter. The blurs between these are the caller's."""

import numpy as np

# The scatter is itself estimated from a few particles, and misses the noise that the predictor
# brings. Fitted on synthetic images so that one sigma holds 68 % of the errors.
CALIBRATION = 1.14
PEAK_LOCKING = 0.002  # px; what is left in the cleanest images
NOISE_MARGIN = 3.5  # the scatter's geometric mean is well below its root mean square
OVERALL_WEIGHT = 1e-3  # of the pair's own mean, which holds where nothing near is known


def _own(scatter: np.ndarray, flags: np.ndarray, joint: bool) -> np.ndarray:
    """Each window's variance, and zero where that is not known."""
    variance = np.mean(scatter**2, axis=1, keepdims=True) if joint else scatter**2
    return np.where((flags[:, None] == 0) & ((variance if joint else scatter) > 0), variance, 0)


def _typical(logs: np.ndarray) -> np.ndarray:
    """The local geometric mean, which a single bad window does not sway."""
    return np.asarray(np.exp(np.divide(*np.split(logs, 2, axis=1))))


def log_scatter(scatter: np.ndarray, flags: np.ndarray, joint: bool) -> np.ndarray:
    own = _own(scatter, flags, joint)
    logs = np.log(np.where(own > 0, np.maximum(own, 1e-12), 1))
    total, count = (part.sum(axis=(1, 2, 3), keepdims=True) for part in (logs, own > 0))
    overall = np.where(count > 0, total / np.maximum(count, 1), np.nan if joint else 0)
    parts = (logs + OVERALL_WEIGHT * overall, (own > 0) + OVERALL_WEIGHT)
    return np.concatenate(parts, axis=1, dtype=np.float32)


def estimate_noise(
    scatter: np.ndarray,
    flags: np.ndarray,
    logs: np.ndarray,
    shifts: np.ndarray,
    left: np.ndarray | None,
    apart: tuple[int, int],
    factors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    own, pooled = _own(scatter, flags, joint=False), _typical(logs)
    noise = CALIBRATION**2 * np.where(own > 0, (own + pooled) / 2, 4 * pooled)
    bias = np.zeros_like(shifts)
    for axis, n, factor in zip((2, 3), apart, factors[:2], strict=True):
        if (size := shifts.shape[axis]) > 2 * n:
            middle = np.arange(size).clip(n, size - 1 - n)
            before, here, after = (shifts.take(middle + k, axis) for k in (-n, 0, n))
            bias += factor * (after - 2 * here + before)
    return noise, np.maximum(bias**2 - factors[2] * (1 if left is None else left**3) * noise, 0)


def add_bias(
    noise: np.ndarray, bias: np.ndarray, blurred: np.ndarray, left: np.ndarray | None
) -> np.ndarray:
    share = np.float32(1) if left is None else left
    # The filter removes faint signal together with the noise, so its error falls more slowly.
    whole = share**0.6 * noise + 0.8 * bias + 0.35 * blurred + PEAK_LOCKING**2
    return np.concatenate([whole, share * noise], axis=1)


def trust_shifts(
    scatter: np.ndarray, flags: np.ndarray, logs: np.ndarray, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    own, typical = _own(scatter, flags, joint=True), _typical(logs)
    trust = np.sqrt(np.clip(np.divide(typical, own, np.zeros_like(own), where=own > 0), 0.1, 4))
    return np.concatenate([trust * shifts, trust], axis=1), typical


def find_missed(weighted: np.ndarray, blurred: np.ndarray) -> np.ndarray:
    return np.asarray(weighted[:, :2] - weighted[:, 2:] / blurred[:, 2:] * blurred[:, :2])


def split_band(
    weighted: np.ndarray, blurred: np.ndarray, missed: np.ndarray, finer: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    coarser, weight = (blurred[:, :2] + missed) / blurred[:, 2:], weighted[:, 2:] ** 2
    energy = np.mean((finer - coarser) ** 2, axis=1, keepdims=True)
    return coarser, np.concatenate([weight * energy, weight], axis=1)


def keep_band(
    shifts: np.ndarray,
    finer: np.ndarray,
    coarser: np.ndarray,
    energy: np.ndarray,
    left: np.ndarray | None,
    typical: np.ndarray,
    shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Where no variance is typical, nothing is removed."""
    noise = NOISE_MARGIN * shares[0] * typical * energy[:, 1:]
    loss = np.nan_to_num(noise / np.maximum(energy[:, :1], noise)) ** 2
    kept = (shares[1] if left is None else left) + (1 - loss) * shares[0]
    return shifts - loss * (finer - coarser), np.where(np.isnan(noise), 1, kept)
