"""What lies between a surface and the counts: Planck's law, the air, bad pixels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from thermopiv.backends.thermal import Planck, TemperatureFlag, Thermal, Value

AIR_MODEL = (0.006569, 0.01262, -0.002276, -0.00667, 1.9)  # FLIR's usual one
Flag = TemperatureFlag


def signal(temperature: Value, b: Value, f: Value) -> np.ndarray:
    """A black body's signal for R = 1."""
    with np.errstate(over="ignore", divide="ignore"):
        return np.asarray(1 / (np.exp(np.divide(b, temperature)) - f))


def counts_of(temperature: Value, planck: Planck) -> np.ndarray:
    return planck.r * signal(temperature, planck.b, planck.f) - planck.o


def temperature_of(counts: Value, planck: Planck) -> np.ndarray:
    """Of a black body, in float64. NaN where there is none."""
    with np.errstate(all="ignore"):
        kelvin = planck.b / np.log(np.divide(planck.r, counts + planck.o) + planck.f)
    return np.where(np.isfinite(kelvin) & (kelvin > 0), kelvin, np.nan)


def air_transmission(
    distance: Value, air_temperature: Value, humidity: Value, model: np.ndarray
) -> np.ndarray:
    """Over the whole distance at once, as FLIR's own software has it."""
    alpha1, alpha2, beta1, beta2, share = np.transpose(model)
    t = np.asarray(air_temperature) - 273.15
    with np.errstate(all="ignore"):
        water = np.sqrt(humidity * np.exp(1.5587 + t * (0.06939 - t * (2.7816e-4 - 6.8455e-7 * t))))
        first = np.exp(-np.sqrt(distance) * (alpha1 + beta1 * water))
        return share * first + (1 - share) * np.exp(-np.sqrt(distance) * (alpha2 + beta2 * water))


def find_bad_pixels(thermal: Thermal, frames: np.ndarray) -> np.ndarray:
    """Pixels of an ordinary recording that stand out from their neighbours, flicker or stick."""
    moments = thermal.accumulate(frames)
    mean = moments.mean.astype(np.float32)
    excess = np.abs(mean - thermal.median(mean[None], 3)[0])
    # Measured against the local texture, so that a steep part of the scene is not bad.
    steps = np.nan_to_num(np.hypot(*np.gradient(mean))) if min(mean.shape) > 1 else excess
    texture = ndimage.median_filter(steps, 7, mode="mirror")
    bad = excess > 8 * np.maximum(texture, np.median(steps))
    around = sliding_window_view(np.pad(mean, 1, constant_values=np.nan), (3, 3))[bad]
    alike = np.abs(around - mean[bad][:, None, None]) < 0.5 * excess[bad][:, None, None]
    bad[bad.copy()] = alike.sum(axis=(1, 2)) <= 2  # itself and one more; a line or corner has three
    if len(frames) >= 8:
        noise = np.sqrt(moments.squares / len(frames)).astype(np.float32)
        usual = thermal.median(noise[None], 5)[0]
        bad |= (usual > 0) & ((noise > 5 * usual) | ((noise == 0) & (usual > 2)))
    return bad
