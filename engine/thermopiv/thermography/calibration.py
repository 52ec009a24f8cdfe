"""Planck constants from black-body points: for a whole sensor, or for each pixel."""

from dataclasses import dataclass
from enum import IntFlag
from typing import Any

import numpy as np
from scipy import optimize

from thermopiv.backends.thermal import Moments, Planck, Value
from thermopiv.errors import InputError
from thermopiv.thermography.radiometry import counts_of, signal, temperature_of

_B_RANGE = (300.0, 30000.0)  # K: wavelengths from 48 to 0.48 µm
_MAD = 1.4826  # standard deviations in a median absolute deviation


class Fault(IntFlag):
    DEAD = 1
    NOISY = 2
    POOR_FIT = 4


@dataclass(frozen=True, eq=False)
class Calibration:
    planck: Planck
    residual: np.ndarray  # K, fitted minus true: (point,) or (point, y, x)
    faults: np.ndarray | None = None  # uint8 of Fault
    noise: np.ndarray | None = None  # K in one frame


def calibrate(
    kelvin: np.ndarray,
    seen: np.ndarray | list[Moments],
    held: tuple[float | None, float | None],
    source: tuple[float, float],
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """A stored calibration's arrays and attributes, from the sensor's counts or each recording's.

    `held` are B and F, or None to fit them; `source` its emissivity and reflected temperature.
    """
    arrays, found = {"black_body_temperature": kelvin}, dict[str, Any]()
    if isinstance(seen, np.ndarray):
        fit = fit_sensor(kelvin, seen, *held)
        counts, residuals = seen, fit.residual[:, None]
    else:
        means = np.array([one.mean for one in seen])
        spread = np.array([m.squares / np.where(m.count > 1, m.count - 1, np.nan) for m in seen])
        fit = fit_pixels(kelvin, means, spread, *held)
        good = np.asarray(fit.faults) == 0
        counts, residuals = means[:, good].mean(axis=1), fit.residual[:, good]
        found = {"image_shape": list(good.shape), "bad_pixels": int((~good).sum())}
    planck = for_black_body(fit.planck, *source)
    if fit.faults is not None:
        arrays |= {f"planck_{name}": getattr(planck, name) for name in "rbo"}
        arrays["residual_rms"] = np.sqrt(np.mean(fit.residual**2, axis=0))
        arrays["noise"] = np.full(good.shape, np.nan) if fit.noise is None else fit.noise
        arrays["bad_pixel"] = fit.faults
    ends = counts_of(np.array([kelvin.min(), kelvin.max()]), median_pixel(fit.planck))
    return arrays | {"counts": counts, "residual": residuals.mean(axis=1)}, {
        **found,
        **{f"planck_{name}": getattr(median_pixel(planck), name) for name in "rbfo"},
        "residual_rms": float(np.sqrt(np.mean(residuals**2))),
        "temperature_range": temperature_of(ends, median_pixel(planck)).tolist(),
    }


def median_pixel(planck: Planck) -> Planck:
    return Planck(*(float(np.nanmedian(getattr(planck, name))) for name in "rbfo"))


def fit_sensor(
    kelvin: np.ndarray, counts: np.ndarray, b: float | None = None, f: float | None = 1.0
) -> Calibration:
    """Least squares in kelvin. B and F are fitted where they are None."""
    unknown = 2 + (b is None) + (f is None)
    if (points := len(np.unique(kelvin))) < unknown:
        raise InputError(
            f"{unknown} constants need as many different temperatures, and there are {points}. "
            "Add more, or hold B with --planck-b (14388 divided by the wavelength in µm)."
        )
    if not np.ptp(counts) or np.corrcoef(kelvin, counts)[0, 1] < 0.5:
        raise InputError(
            "The counts do not rise with the temperature. Check which temperature goes with "
            "which counts, and that the camera's automatic gain was off."
        )

    def planck(free: np.ndarray) -> Planck:
        b_now = float(np.exp(free[0])) if b is None else b
        return _linear(kelvin, counts, b_now, float(free[-1]) if f is None else f)

    def misfit(free: np.ndarray) -> np.ndarray:
        now = planck(free)
        return (counts - counts_of(kelvin, now)) / (now.r * _slope(kelvin, now.b, now.f))

    ranges = [np.log([2000.0, *_B_RANGE])] if b is None else []  # start, least, most
    if f is None:  # from the fit with F = 1, and with no pole in the law
        held = float(fit_sensor(kelvin, counts, b).planck.b)
        ranges = [np.log([held, *_B_RANGE])] if b is None else []
        ranges.append(np.array([1.0, -50.0, 1 + 0.9 * np.expm1(held / kelvin.max())]))
    best, low, high = np.reshape(ranges, (-1, 3)).T
    if ranges:
        with np.errstate(all="ignore"):
            best = optimize.least_squares(misfit, best, bounds=(low, high), x_scale="jac").x
    found = planck(best)
    residual = temperature_of(counts, found) - kelvin
    if not np.isfinite(residual).all():
        raise InputError("The points do not follow Planck's law. Check their values and units.")
    return Calibration(found, residual)


def fit_pixels(
    kelvin: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    b: float | None = None,
    f: float | None = 1.0,
) -> Calibration:
    """From each pixel's mean and variance (point, y, x). A variance is NaN for a single frame.

    Every pixel gets its own R and O. F is the sensor's, and so is B unless the data show more.
    """
    rise = means[kelvin.argmax()] - means[kelvin.argmin()]
    usual = np.nanmedian(rise)
    alive = np.isfinite(means).all(axis=0) & (np.abs(rise - usual) <= 0.7 * abs(usual))
    if not alive.any():
        raise InputError("No pixel responds to the temperature. Check the recordings.")
    live = means[:, alive]
    sensor = fit_sensor(kelvin, _typical(live), b, f).planck
    # Dead pixels are fitted as copies of a typical one, and blanked at the end.
    counts = np.where(alive, means, counts_of(kelvin, sensor)[:, None, None])
    points = kelvin[:, None, None]
    planck = _linear(points, counts, sensor.b, sensor.f)
    if b is None and _b_varies(kelvin, live, sensor):
        planck = _own_b(points, counts, planck)
    residual = temperature_of(counts, planck) - points

    faults = np.where(alive, 0, int(Fault.DEAD)).astype(np.uint8)
    # An error in the black body's setting is common to all pixels, and no fault of any.
    own = residual - np.nanmedian(residual[:, alive], axis=1)[:, None, None]
    scatter = np.sqrt(np.mean(own**2, axis=0))
    poor = ~(scatter <= max(8 * np.nanmedian(scatter[alive]), 0.02))
    faults[alive & poor] |= int(Fault.POOR_FIT)
    noise = None
    if (repeated := np.isfinite(variances).any(axis=(1, 2))).any():
        slope = (planck.r * _slope(points, planck.b, planck.f))[repeated]
        noise = np.sqrt(np.mean(variances[repeated] / slope**2, axis=0))
        middle = np.nanmedian(noise[alive])
        spread = _MAD * np.nanmedian(np.abs(noise[alive] - middle))
        limit = np.maximum(max(3 * middle, middle + 8 * spread), 1 / slope.mean(axis=0))
        faults[alive & (noise > limit)] |= int(Fault.NOISY)
        noise[~alive] = np.nan
    r, b_map, o = (np.where(alive, value, np.nan) for value in (planck.r, planck.b, planck.o))
    return Calibration(
        Planck(r, b_map, sensor.f, o), np.where(alive, residual, np.nan), faults, noise
    )


def for_black_body(planck: Planck, emissivity: float, reflected_temperature: float) -> Planck:
    """The camera's constants, from those fitted to a grey source as if it were black."""
    r = planck.r / emissivity
    reflection = (1 - emissivity) * r * signal(reflected_temperature, planck.b, planck.f)
    return Planck(r, planck.b, planck.f, planck.o + reflection)


def _typical(live: np.ndarray) -> np.ndarray:
    """The mean curve of the pixels that are usual at every point, since that is a Planck curve."""
    swing = live - live.mean(axis=0)
    low, high = np.percentile(swing, [0.5, 99.5], axis=1, keepdims=True)
    usual = ((swing >= low) & (swing <= high)).all(axis=0)
    return (live[:, usual] if usual.any() else live).mean(axis=1)


def _slope(kelvin: np.ndarray, b: Value, f: Value) -> np.ndarray:
    """Of `signal`, for each kelvin."""
    unit = signal(kelvin, b, f)
    return unit * (1 + f * unit) * b / kelvin**2


def _linear(kelvin: np.ndarray, counts: np.ndarray, b: Value, f: Value) -> Planck:
    """R and O along the first axis, weighted so that residuals count in kelvin."""
    unit, weight = signal(kelvin, b, f), _slope(kelvin, b, f) ** -2.0
    weight = weight / weight.sum(axis=0)
    centre = (weight * unit).sum(axis=0)
    lever = weight * (unit - centre)
    r = (lever * counts).sum(axis=0) / (lever * (unit - centre)).sum(axis=0)
    return Planck(r, b, f, r * centre - (weight * counts).sum(axis=0))


def _b_varies(kelvin: np.ndarray, live: np.ndarray, sensor: Planck) -> bool:
    """Whether the pixels differ in curvature by far more than their noise explains."""
    if len(np.unique(kelvin)) < 4:
        return False
    slope = _slope(kelvin, sensor.b, sensor.f)
    columns = np.stack([1 / slope, signal(kelvin, sensor.b, sensor.f) / slope, kelvin], axis=1)
    basis = np.linalg.qr(columns / np.abs(columns).max(axis=0), mode="complete")[0]
    parts = basis.T[2:] @ (live[:, :: max(live.shape[1] // 20000, 1)] / slope[:, None])
    spread = np.median(np.abs(parts - np.median(parts, axis=1, keepdims=True)), axis=1)
    return bool(spread[0] > 3 * spread[1:].max())


def _own_b(kelvin: np.ndarray, counts: np.ndarray, planck: Planck) -> Planck:
    """Gauss-Newton on every pixel's B at once, with R and O projected out."""
    for _ in range(3):
        slope = _slope(kelvin, planck.b, planck.f)
        change = -planck.r * slope * kelvin  # of the counts, with ln B
        change = (change - counts_of(kelvin, _linear(kelvin, change, planck.b, planck.f))) / slope
        misfit = (counts - counts_of(kelvin, planck)) / slope
        step = (change * misfit).sum(axis=0) / (change**2).sum(axis=0)
        planck = _linear(kelvin, counts, planck.b * np.exp(step.clip(-0.2, 0.2)), planck.f)
    return planck
