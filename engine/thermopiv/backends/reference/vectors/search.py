"""The steps of the search for lost regions; see velocimetry/recovery.py."""

import numpy as np
import scipy

from thermopiv.backends.flags import Flag
from thermopiv.backends.interface import Peak
from thermopiv.backends.search import MOST_GUESSES, SCALES, VOTE_CELLS
from thermopiv.backends.vectors import Field

SIDE, BINNING, REACH = range(SCALES)
# Nine in ten wrong peaks fall short of these, and most right ones pass.
TRUSTED_RATIO = 1.75
TRUSTED_SIGNIFICANCE = 5.0
SAME = 2.0  # px: shifts that differ by less are one and the same peak
FEWEST_VOTES = 3  # for a guess
# Glare and a sensor's stripes match anywhere along themselves. So a guess must beat the pass's peak
# clearly, and so must anything else if that peak is high.
CLEARLY = 1.3
HIGH_PEAK = 0.6
ALONG = np.arange(-8, 9, 2)[:, None]  # nodes up and down a streak


def moved(shifts: np.ndarray, before: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(shifts - before).max(axis=1) > SAME)


def _significance(peaks: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Not the peaks' own, which is capped in faint windows: most of a binned image is faint."""
    return np.asarray(peaks[:, Peak.HEIGHT] * scales[SIDE])


def _trusted(peaks: np.ndarray, flags: np.ndarray, scales: np.ndarray) -> np.ndarray:
    is_high = _significance(peaks, scales) >= TRUSTED_SIGNIFICANCE
    return np.asarray((flags == 0) & is_high & (peaks[:, Peak.RATIO] >= TRUSTED_RATIO))


def _lost(peaks: np.ndarray, flags: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The first node of each lost block."""
    doubtful = ~_trusted(peaks, flags, scales) & ~np.isnan(peaks[:, Peak.HEIGHT])
    pairs = doubtful[:, 1:] & doubtful[:, :-1]
    return np.asarray(pairs[:, :, 1:] & pairs[:, :, :-1])


def _ties(checked: Field, peaks: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Other peaks than the pass gave, that are not clearly higher."""
    is_low = peaks[:, Peak.HEIGHT] < CLEARLY * checked.peaks[:, Peak.HEIGHT]
    return np.asarray(is_low & moved(scales[BINNING] * peaks[:, : Peak.SECOND_U], checked.shifts))


def count_lost(peaks: np.ndarray, flags: np.ndarray, scales: np.ndarray) -> np.ndarray:
    return np.asarray(_lost(peaks, flags, scales).sum(axis=(1, 2)), np.float32)


def begin_search(checked: Field, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shifts, flags, peaks = checked
    best = np.where(flags[:, None] == 0, peaks, np.nan)
    best[:, : Peak.SECOND_U] = shifts / scales[BINNING]
    best[:, Peak.SECOND_U : Peak.HEIGHT] = np.nan
    best[:, Peak.SIGNIFICANCE] = _significance(best, scales)
    blocks = np.pad(_lost(peaks, flags, scales), ((0, 0), (0, 1), (0, 1)))
    return best, scipy.ndimage.maximum_filter(blocks, (1, 4, 4)).astype(np.uint8)


def review_search(
    best: np.ndarray,
    field: np.ndarray,
    flags: np.ndarray,
    shifts: np.ndarray,
    wanted: np.ndarray,
    scales: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    trusted = _trusted(best, flags, scales)
    found = trusted & (wanted != 0) & moved(field, shifts)
    counts = np.stack([found, trusted], axis=1).sum(axis=(2, 3))
    return np.where(trusted, 0, Flag.OUTLIER).astype(np.uint8), counts.astype(np.float32)


def find_streams(peaks: np.ndarray, chosen: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """It searches widely, and its second peaks show the streams that it passed over."""
    height = np.where(chosen != 0, _significance(peaks, scales), np.nan)
    is_high = np.stack([height, height / peaks[:, Peak.RATIO]], axis=1) >= TRUSTED_SIGNIFICANCE
    both = np.stack([peaks[:, k : Peak.HEIGHT : 2] for k in (Peak.U, Peak.V)], axis=1)
    both = np.where(is_high[:, None], scales[BINNING] * both, np.nan)  # (n, u or v, peak, y, x)
    padded = np.pad(both, (*3 * [(0, 0)], (0, 1), (0, 1)), constant_values=np.nan)
    votes = []
    for beyond in (padded[..., :-1, 1:], padded[..., 1:, :-1]):
        apart = np.abs(both[:, :, :, None] - beyond[:, :, None]).max(axis=1, keepdims=True)
        votes.append(np.where((apart < SAME).any(axis=3), both, np.nan))
    return np.concatenate(votes, axis=2).reshape(len(peaks), 2, -1)


def choose_guesses(
    field: np.ndarray,
    doubts: np.ndarray,
    wanted: np.ndarray,
    votes: np.ndarray,
    more_votes: np.ndarray | None,
    scales: np.ndarray,
) -> np.ndarray:
    guesses = np.full((len(field), MOST_GUESSES, 2), np.nan, np.float32)
    own = np.where(((doubts == 0) & (wanted != 0))[:, None], field, np.nan)
    lists = [one.reshape(len(one), 2, -1) for one in (own, votes, more_votes) if one is not None]
    for pair, left in enumerate(np.concatenate(lists, axis=2)):
        left = left[:, ~np.isnan(left[0])]
        for guess in guesses[pair]:
            u, v = np.rint(2 / scales[REACH] * left).clip(-(VOTE_CELLS // 2), VOTE_CELLS // 2)
            _, cell, counts = np.unique(u + 1j * v, return_inverse=True, return_counts=True)
            if counts.max(initial=0) < FEWEST_VOTES:
                break
            guess[:] = left[:, cell == counts.argmax()].mean(axis=1, dtype=float)
            left = left[:, np.abs(left - guess[:, None]).max(axis=0) > scales[REACH]]
    return guesses


def aim_guess(
    expected: np.ndarray,
    guesses: np.ndarray,
    doubts: np.ndarray,
    wanted: np.ndarray,
    number: int,
    scales: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    uniform = np.ones_like(expected) * guesses[:, number, :, None, None]
    is_far = np.abs(uniform - expected).max(axis=1) > scales[REACH]
    chosen = is_far & (doubts != 0) & (wanted != 0)
    near = (wanted != 0) & scipy.ndimage.maximum_filter(chosen, (1, 3, 3))
    return np.nan_to_num(uniform), chosen.sum(axis=(1, 2)).astype(np.float32), near.astype(np.uint8)


def correct_peaks(
    checked: Field, found: np.ndarray, averaged: np.ndarray, places: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    peaks = np.empty_like(checked.peaks)
    padded = np.pad(found, ((0, 0), (0, 0), (0, 1), (0, 1)), constant_values=np.nan)
    for pair, lines in enumerate(places.astype(int)):
        rows, columns = np.split(lines, [peaks.shape[2]])
        peaks[pair] = padded[pair][:, rows[:, None], columns]
    peaks[:, : Peak.HEIGHT] += np.tile(averaged / scales[BINNING], (1, 2, 1, 1))
    peaks[:, Peak.SIGNIFICANCE] = _significance(peaks, scales)
    is_tie = _ties(checked, peaks, scales) & (checked.peaks[:, Peak.HEIGHT] > HIGH_PEAK)
    return np.where(is_tie[:, None], np.nan, peaks)


def keep_higher(
    checked: Field,
    best: np.ndarray,
    found: np.ndarray,
    flags: np.ndarray | None,
    doubts: np.ndarray,
    scales: np.ndarray,
) -> np.ndarray:
    is_higher = found[:, Peak.HEIGHT] > np.fmax(best[:, Peak.HEIGHT], 0)
    if flags is not None:
        is_higher &= _trusted(found, flags, scales) & (doubts != 0) & ~_ties(checked, found, scales)
    return np.where(is_higher[:, None], found, best)


def find_shear(
    shifts: np.ndarray, wanted: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    down, across = np.gradient(shifts, axis=(2, 3))
    # Squaring doubles a gradient's angle, so the two flanks of a jet add up.
    doubled = np.sum((across + 1j * down) ** 2, axis=1)
    chosen = np.where(wanted[:, None] != 0, shifts, np.nan)
    spread = np.fmax.reduce(chosen, axis=(2, 3)) - np.fmin.reduce(chosen, axis=(2, 3))
    sheared = np.asarray((spread > scales[REACH]).any(axis=1), np.float32)
    return np.stack([doubled.real, doubled.imag], axis=1), sheared


def follow_streaks(
    shifts: np.ndarray,
    angles: np.ndarray,
    best: np.ndarray,
    sheared: np.ndarray,
    doubts: np.ndarray,
    wanted: np.ndarray,
) -> np.ndarray:
    """That carries a thin jet across a gap, which a fill from all sides would close."""
    followed = shifts.copy()
    for pair in np.flatnonzero(sheared):
        rows, columns = chosen = np.nonzero(wanted[pair])
        angle = np.arctan2(angles[pair, 1], angles[pair, 0], dtype=float)[chosen] / 2
        line = [rows + ALONG * np.cos(angle), columns - ALONG * np.sin(angle)]
        # The highest peaks count most. With none on its line, a node keeps its own shift.
        heights = np.where(doubts[pair] == 0, best[pair, Peak.HEIGHT], 0)
        weights = scipy.ndimage.map_coordinates(heights, line, order=1) ** 4 + 1e-9 * (ALONG == 0)
        for part in followed[pair]:
            part[chosen] = np.average(
                scipy.ndimage.map_coordinates(part, line, order=1), 0, weights
            )
    return followed
