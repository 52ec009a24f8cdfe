"""The route without a carrier: each fringe is an isotherm, numbered from the wall's order."""

from typing import NamedTuple

import numpy as np

from thermopiv.interferometry import extrema
from thermopiv.interferometry.curves import hermite, slopes
from thermopiv.interferometry.orders import bending, order_at, temperature_at
from thermopiv.interferometry.reading import Array, LineFlag, Reading
from thermopiv.interferometry.settings import FringeSettings
from thermopiv.interferometry.wall_fit import FIT_DOWN_TO, cubic, extrapolated_wall, straight

SHORTEST_PERIOD = 2.9  # px
# These are in fringes.
FURTHEST_FIRST = 1.6  # from the wall to the first extremum that is used
WORST_NUMBERING = 0.35  # between the order expected of that extremum and the order given
WORST_RESIDUAL = 0.06  # of the cubic
PLATEAU = 0.15  # an extremum this near the far air's order is too flat to place
ROOM_BEYOND = 3.0  # times the last gap between extrema; with less, the image may cut them off


class Numbered(NamedTuple):
    position: Array
    order: Array  # as seen
    period: float  # next to the wall, px
    mismatch: float  # of the first order, from what its distance to the wall implies
    surplus: int  # extrema beyond the far air's order


def read(lines: Array, settings: FringeSettings) -> Reading:
    smooth, along = extrema.along_wall(lines, settings.smoothing)
    found, across, in_view = extrema.find(smooth, along)
    wall = straight(np.array([run.edge if len(run.position) else np.nan for run in found]))
    reading = Reading.blank(lines.shape)
    reading.in_view = in_view

    # The edge in the image is good enough to number by. A fringe as dark as the solid hides it,
    # though, so the wall is then put where the temperature extrapolates to the wall's.
    numbered: dict[int, Numbered] = {}
    points = {}
    for final in (False, True):
        if np.isnan(wall[0]):
            return reading
        own = np.full(len(lines), np.nan)
        for line in range(0, len(lines), 1 if final else 1 + len(lines) // 60):
            fringes = _number(found[line], wall[line], across, not final, settings)
            if fringes is None:
                continue
            if final:
                start = wall[line] + 1.5 + 0.08 * fringes.period
                position = extrema.refine(smooth[line], fringes.position, start)
                numbered[line] = fringes = fringes._replace(position=position)
            position, excess = _near_wall(fringes, settings)
            own[line] = extrapolated_wall(position, excess, wall[line])
            if final:
                points[line] = position, excess
        wall = straight(own)
    if np.isnan(wall[0]):
        return reading

    reading.wall = wall
    normal = np.hypot(1, wall[1] - wall[0])  # a leaning wall's normal is shorter than the line
    per_fringe = temperature_at(1, settings) - settings.reference_temperature
    for line, fringes in numbered.items():
        position, excess = points[line]
        a, _, residual = cubic(position - wall[line], excess)
        flag = _faults(fringes, wall[line], residual / per_fringe)
        reading.flag[line] = flag
        if not flag:
            reading.gradient[line] = a * normal
            reading.fringes[line] = fringes.position, fringes.order
            reading.temperature[line] = _profile(fringes, wall[line], a, lines.shape[1], settings)
    if runs := [found[line].position for line in np.flatnonzero(reading.flag == 0)]:
        reading.seen = float(np.median([len(run) for run in runs])) / 2
        room = [(lines.shape[1] - run[-1]) / (run[-1] - run[-2]) for run in runs]
        reading.fades = bool(np.median(room) > ROOM_BEYOND)
    return reading


def _number(
    run: extrema.Extrema, wall: float, across: float, rough: bool, settings: FringeSettings
) -> Numbered | None:
    """`rough` says that `wall` is only the edge seen in the image."""
    if len(run.position) < 3:
        return None
    # The solid's blurred edge shifts an extremum next to it, or makes a false one.
    clear = wall + 1 + 1.5 * across + 0.3 * (run.position[2] - run.position[1])
    run = run.part(int(np.searchsorted(run.position, clear)))
    if len(run.position) < 3:
        return None
    at_wall = order_at(settings.wall_temperature, settings)
    far = order_at(settings.fluid_temperature, settings)
    sign = np.sign(at_wall - far)
    inner = 2 if abs(at_wall - far) > 4 else 1
    period = 2 * (run.position[inner] - run.position[0]) / inner
    if rough and 0 < wall < min(0.8 * period, 6):  # the first fringe, not a sliver of solid
        wall *= 0.3
    expected = at_wall - bending(1 / period, settings) - sign * (run.position[0] - wall) / period
    half = 0.0 if run.bright else 0.5
    first = np.round(expected - half) + half
    steps = sign * 0.5 * np.arange(len(run.position))
    # An edge is seen late rather than early, so a close call goes to the order nearer the far
    # air's, if that leaves room for every extremum.
    if rough and sign * (first - expected) > 0.25 and sign * (first - steps[-1] - far) > 1:
        first -= sign
    order = first - steps
    keep = sign * (order - far) > PLATEAU
    if keep.sum() < 3:
        return None
    # Noise in the far air adds extrema too, but not as close together as those at the wall.
    crowded = np.diff(run.position, prepend=-np.inf) < 0.9 * period
    surplus = int(np.sum(crowded & ~keep))
    return Numbered(run.position[keep], order[keep], period, abs(first - expected), surplus)


def _temperatures(fringes: Numbered, settings: FringeSettings) -> Array:
    rate = slopes(fringes.position, fringes.order)
    return np.asarray(temperature_at(fringes.order + bending(rate, settings), settings))


def _near_wall(fringes: Numbered, settings: FringeSettings) -> tuple[Array, Array]:
    """The positions and T - T_wall of the fringes that the cubic holds for."""
    excess = _temperatures(fringes, settings) - settings.wall_temperature
    # In a channel the air may stay warm, and then ends within a step of the last extremum.
    drop = abs(settings.wall_temperature - settings.fluid_temperature)
    left = 1 - np.abs(excess) / min(drop, abs(2 * excess[-1] - excess[-2]))
    # The last extremum is the least certain, and may be the edge of a facing wall.
    count = max(3, min(int(np.sum(left > FIT_DOWN_TO)), len(left) - 1))
    return fringes.position[:count], excess[:count]


def _faults(fringes: Numbered, wall: float, residual: float) -> int:
    lost = (fringes.position[0] - wall) / fringes.period > FURTHEST_FIRST + 2 / fringes.period
    return int(
        LineFlag.UNRESOLVED * (fringes.period < SHORTEST_PERIOD)
        | LineFlag.FIRST_FRINGE_LOST * (lost or fringes.mismatch > WORST_NUMBERING)
        | LineFlag.POOR_FIT * (residual > WORST_RESIDUAL or fringes.position[0] <= wall)
        | LineFlag.TOO_MANY_FRINGES * (fringes.surplus >= 2 and _even(fringes))
    )


def _even(fringes: Numbered) -> bool:
    """A profile that has reached the far air's temperature has flattened."""
    return bool(fringes.position[-1] - fringes.position[-2] < 0.65 * fringes.period)


def _profile(
    fringes: Numbered, wall: float, gradient: float, width: int, settings: FringeSettings
) -> Array:
    position = np.concatenate([[wall], fringes.position])
    values = np.concatenate([[settings.wall_temperature], _temperatures(fringes, settings)])
    excess = values - settings.fluid_temperature
    slope = slopes(position, excess)
    decay = np.log(max(excess[-2] / excess[-1], 1.1)) / (position[-1] - position[-2])
    slope[0], slope[-1] = gradient, -decay * excess[-1]
    pixel, profile = np.arange(width, dtype=float), np.full(width, np.nan)
    inside = (pixel >= wall) & (pixel <= position[-1])
    profile[inside] = hermite(position, excess, slope, pixel[inside])
    # With no fringe left to cross, the air beyond lies within that step of the far air's
    # temperature. Otherwise, as in a narrow channel, the image does not tell.
    if abs(fringes.order[-1] - order_at(settings.fluid_temperature, settings)) <= 0.5 + 2 * PLATEAU:
        beyond = pixel > position[-1]
        profile[beyond] = excess[-1] * np.exp(-1.1 * decay * (pixel[beyond] - position[-1]))
    return np.asarray(profile + settings.fluid_temperature)
