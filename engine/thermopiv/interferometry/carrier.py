"""The route for carrier fringes: the phase of the image less that of a reference image."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from thermopiv.errors import InputError, ThermopivError
from thermopiv.interferometry.demodulation import (
    FEWEST_PERIODS,
    Frequency,
    carrier_frequency,
    fit,
    sideband,
    smooth_phase,
)
from thermopiv.interferometry.extrema import first_changes
from thermopiv.interferometry.orders import bending, order_at, temperature_at
from thermopiv.interferometry.reading import Array, LineFlag, Reading
from thermopiv.interferometry.settings import FringeSettings
from thermopiv.interferometry.wall_fit import (
    FIT_DOWN_TO,
    best_step,
    cubic,
    extrapolated_wall,
    straight,
)

TURN = 2 * np.pi
FAINTEST = 0.2  # fringe amplitude next to the wall, as a share of the reference's
WORST_RESIDUAL = 0.06  # of the cubic, in fringes
WORST_OFFSET = 0.3  # between a line's own wall and the straight one, in fringes


def wall_side(image: Array, reference: Array) -> str | None:
    """The side toward which the phase is steepest, if there is one."""
    carrier = carrier_frequency(reference)
    along = int(np.argmax(np.abs(carrier)))
    ruling = gaussian_filter(sideband(reference, carrier, along), 0.5)
    beat = gaussian_filter(sideband(image, carrier, along) * ruling.conj(), 1.0)
    best, side = 0.0, None
    for field, names in ((beat, ("left", "right")), (beat.T, ("top", "bottom"))):
        step = (field[:, 1:] * field[:, :-1].conj()).sum(axis=0)
        lit = np.flatnonzero(np.abs(step) > 0.03 * np.quantile(np.abs(step), 0.75))
        if len(lit) > 8:
            rate = np.angle(step[lit])
            near, far = (abs(half.sum()) for half in np.array_split(rate, 2))
            if abs(near - far) > max(best, 0.3 * (near + far), 0.25 * TURN):
                best, side = abs(near - far), names[int(far > near)]
    return side


def read(lines: Array, reference: Array, settings: FringeSettings) -> Reading:
    carrier = carrier_frequency(reference)
    # Fringes that cross the wall are the easier to read: heat hardly alters their spacing along it.
    crossing = abs(carrier[0]) >= max(FEWEST_PERIODS / len(lines), 0.25 * abs(carrier[1]))
    axis = 0 if crossing or abs(carrier[0]) > abs(carrier[1]) else 1
    along = settings.smoothing or max(
        min(10.0, len(lines) / 20), 0 if axis else 0.6 / abs(carrier[0])
    )
    sigma = (along, 0.4 / abs(carrier[1]) if axis else 2.0)
    ruling, edge = _ruling(reference, carrier, axis, sigma)
    reading = Reading.blank(lines.shape)
    # The solid's edge is blurred, so the air starts a little beyond it.
    first = np.clip(np.ceil(edge + 2), 0, lines.shape[1] - 8).astype(int)
    air = np.arange(lines.shape[1]) >= first[:, None]
    for _ in range(2):
        wave = fit(reference, ruling, air, sigma)
        ruling = smooth_phase(ruling + np.angle(wave), first, (sigma[0], 2 * sigma[1]))

    beat = sideband(_filled(lines, first), carrier, axis) * np.exp(-1j * ruling) * air
    phase = _unwrapped(gaussian_filter(beat, (sigma[0] / 2, 0.7)), air)
    for _ in range(3):
        phase = smooth_phase(phase, first, (sigma[0] / 2, 2.0))
        heated = fit(lines, ruling + phase, air, sigma)
        phase = phase + np.angle(heated)
    lit = np.abs(wave) > FAINTEST * np.median(np.abs(wave)[air])  # not so on a facing wall
    stop = lines.shape[1] - int(np.argmax(lit.mean(axis=0)[::-1] > 0.9))
    order = _numbered(phase / TURN, first, stop, edge, settings)
    profile = np.median(order[:, first.max() : stop], axis=0)
    reading.seen = float(np.ptp(profile)) if profile.size else np.nan
    reading.fades = bool(profile.size and np.ptp(profile[3 * len(profile) // 4 :]) < 0.3)
    rate = np.gradient(smooth_phase(order, first, (1.0, 2.0)), axis=1)
    temperature = temperature_at(order + bending(rate, settings), settings)
    strength = np.abs(heated) / (np.abs(wave) + 1e-12)
    _fit_walls(reading, temperature, first, edge, strength / np.median(strength[air]), settings)
    reading.temperature[~lit & air] = np.nan
    for line in np.flatnonzero(reading.flag == 0):
        reading.fringes[line] = _crossings(order[line, :stop], first[line], settings)
    return reading


def _filled(image: Array, first: NDArray[np.int_]) -> Array:
    """With the solid at the mean level of the air beside it, so that its edge does not ring."""
    beyond = np.arange(image.shape[1]) - first[:, None]
    return np.where(beyond < 0, image[(beyond >= 0) & (beyond < 30)].mean(), image)


def _ruling(
    reference: Array, carrier: Frequency, axis: int, sigma: tuple[float, float]
) -> tuple[Array, Array]:
    """The reference's phase, and the edge of the solid, in which it has no fringes."""
    line, pixel = np.ogrid[: reference.shape[0], : reference.shape[1]]
    plane = TURN * (carrier[0] * line + carrier[1] * pixel)
    wave = sideband(reference, carrier, axis) * np.exp(-1j * plane)
    amplitude = np.abs(gaussian_filter(wave, (sigma[0], sigma[1] / 2)))
    rough = best_step(0.3 * np.quantile(amplitude, 0.7) - amplitude)[:, None]
    beside = np.clip(rough.astype(int) + np.arange(6, 30), 0, pixel.size - 1)
    level = np.median(amplitude[line, beside], axis=1, keepdims=True)
    edge = best_step(np.where(pixel < rough + 24, 0.5 * level - amplitude, -level))
    if axis:  # the solid's edge passes for one more fringe in the sideband
        along = min(sigma[0], 0.06 / (abs(carrier[0]) + 1e-9))
        late = first_changes(gaussian_filter1d(reference, along, axis=0), along) - edge
        edge = edge + np.clip(np.quantile(np.nan_to_num(late), 0.7), 0, 1 / abs(carrier[1]))
        filled = _filled(reference, np.ceil(edge).astype(int))
        wave = sideband(filled, carrier, axis) * np.exp(-1j * plane)
    air = pixel > edge[:, None]
    return plane + _unwrapped(gaussian_filter(wave * air, (0.7 * sigma[0], 5.0)), air), edge


def _unwrapped(wave: NDArray[np.complex128], air: NDArray[np.bool_]) -> Array:
    try:
        from skimage.restoration import unwrap_phase
    except ImportError:
        raise ThermopivError(
            "Carrier fringes need scikit-image. "
            'In the thermopiv folder, run pip install ".[carrier]".'
        ) from None
    return np.asarray(unwrap_phase(np.ma.array(np.angle(wave), mask=~air), rng=0).filled(0.0))


def _numbered(
    cycles: Array, first: NDArray[np.int_], stop: int, edge: Array, settings: FringeSettings
) -> Array:
    """The phase gives the order but for its sign and a whole number; the wall gives those."""
    at_wall = order_at(settings.wall_temperature, settings)
    far = order_at(settings.fluid_temperature, settings)
    line = np.arange(len(cycles))
    rate = (cycles[line, first + 6] - cycles[line, first + 2]) / 4
    start = cycles[line, first + 2] - rate * (first + 2 - edge)
    end = cycles[:, stop - 1 - stop // 10 : stop].mean(axis=1)
    span = np.median(start - end)
    sign = np.sign(span) * np.sign(at_wall - far)
    if abs(span) > 1.1 * abs(at_wall - far) + 0.7:
        raise InputError(
            f"The image holds {abs(span):.1f} fringes, but the wall and fluid temperatures allow "
            f"{abs(at_wall - far):.1f}; check those, path_length and wavelength."
        )
    by_wall = np.median(at_wall - bending(rate, settings) - sign * start)
    by_far = far - sign * np.median(end)
    # Where the image reaches the far air, that is the surer mark, and takes out any drift of
    # the interferometer between the two exposures.
    flat = abs(np.median(cycles[:, 3 * stop // 4] - end)) < 0.1
    if flat and abs(by_far - by_wall) < 1.3:
        return np.asarray(sign * cycles + by_far)
    whole = np.round(by_wall)
    return np.asarray(sign * cycles + (whole if abs(whole - by_wall) < 0.25 else by_wall))


def _fit_walls(
    reading: Reading,
    temperature: Array,
    first: NDArray[np.int_],
    edge: Array,
    strength: Array,
    settings: FringeSettings,
) -> None:
    excess = temperature - settings.wall_temperature
    left = 1 + excess / (settings.wall_temperature - settings.fluid_temperature)
    per_fringe = temperature_at(1, settings) - settings.reference_temperature
    pixel = np.arange(temperature.shape[1], dtype=float)
    spans, own = {}, np.full(len(first), np.nan)
    for line, start in enumerate(first + 2):
        ahead = left[line, start:]
        # In a channel the air may stay warm, so the share is of the drop that there is.
        stop = start + int(np.argmax(ahead < FIT_DOWN_TO + (1 - FIT_DOWN_TO) * max(ahead.min(), 0)))
        if stop - start >= 4 and np.ptp(excess[line, start:stop]) > 0.3 * per_fringe:
            spans[line] = span = slice(start, stop)
            own[line] = extrapolated_wall(pixel[span], excess[line, span], edge[line])
    reading.wall = wall = straight(own)
    if np.isnan(wall[0]):
        return
    strength = gaussian_filter1d(strength, 2.0, axis=1)
    for line, span in spans.items():
        distance = pixel[span] - wall[line]
        if distance[0] <= 0:
            reading.flag[line] = LineFlag.POOR_FIT
            continue
        a, b, residual = cubic(distance, excess[line, span])
        offset = abs(a * (own[line] - wall[line])) / per_fringe
        fits = residual < WORST_RESIDUAL * per_fringe and offset < WORST_OFFSET
        lost = strength[line, span].min() < FAINTEST or left[line, span.start] < 0.55
        reading.flag[line] = LineFlag.POOR_FIT * (not fits) | LineFlag.FIRST_FRINGE_LOST * lost
        if not reading.flag[line]:
            reading.gradient[line] = a * np.hypot(1, wall[1] - wall[0])
            near = pixel[: span.start] - wall[line]
            inner = np.where(near >= 0, settings.wall_temperature + a * near + b * near**3, np.nan)
            reading.temperature[line] = np.concatenate([inner, temperature[line, span.start :]])


def _crossings(order: Array, first: int, settings: FringeSettings) -> tuple[Array, Array]:
    """Where the fringes would lie without the carrier."""
    far = order_at(settings.fluid_temperature, settings)
    sign = np.sign(settings.wall_temperature - settings.fluid_temperature)
    rising = np.maximum.accumulate(-sign * order[first:])
    levels = np.arange(np.ceil(2 * rising[0]) / 2, min(rising[-1], -sign * far - 0.15), 0.5)
    return np.interp(levels, rising, np.arange(first, len(order))), -sign * levels
