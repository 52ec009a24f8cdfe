"""The refinement's tables: its grids, the blurs between them, and the spectra that it samples."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from thermopiv.backends.interface import Taps
from thermopiv.backends.reference.deformation import bspline
from thermopiv.backends.refinement import (
    CELL,
    FREQUENCIES,
    LAGS,
    MARGIN,
    TAPS,
    TERMS,
    WAVES,
    cells_of,
)
from thermopiv.velocimetry.plan import Pass, PassAxis

_NODE_STEP = 12  # px, at most
# Standard deviations in px, from about one particle to a few dozen.
_MISMATCH, _NEAR, _WIDE, _ROUGHNESS, _PARTICLE = 6.5, 7.0, 16.0, 12.0, 2.5
# Wavelengths in px at which the penalty equals the evidence. A longer one than the last would
# pay for the rounding of single precision.
_FIRST_CUT_OFF, _SHORTEST_CUT_OFF, _LONGEST_CUT_OFF = 20, 5.5, 220
_FIRST_SOLID_CUT_OFF = 50  # most specimens are smoother than a flow
_DIVERGENCE_SHARES = [[0.03], [1], [0.03]]  # of its weights there; few planes are free of it
_NO_DIVERGENCE = 1e6  # a compliance that leaves the term out
_BINOMIAL = np.array([1, 3, 3, 1])  # weights that make the third differences isotropic
# Of a solid's terms. Unpooled, they drift so far apart that the solver falls short of the stated
# gauge size. Wholly pooled, bands and waves lose a tenth more of their peak.
_POOLED = 0.5
_ANGLES = 3
_LOWEST_WAVENUMBER = 0.03  # radians a knot


Both = tuple[Taps, Taps]  # along y and x, as `resample` takes them


@dataclass(frozen=True, eq=False)
class Maps:
    """From grid to grid. Knots lie at the cells' centres. `vectors` is the grid of the result."""

    start: Both  # the last robust pass to knots
    to_pixels: Both
    to_vectors: Both
    score: Both  # pixels, or along y half cells, to knots
    to_cells: Both  # pixels, or along y cells, to knots
    mismatch: Both  # the same to nodes
    mismatch_back: Both
    near: Both  # knots to nodes
    wide: Both
    roughness: Both
    nodes_to_knots: Both
    nodes_to_vectors: Both
    particle: Both  # knots to knots
    near_vectors: Both  # knots to vectors
    wide_vectors: Both


@lru_cache(maxsize=16)
def maps(shape: tuple[int, int], robust: Pass, final: Pass) -> Maps:
    rows = _axis(shape[0], robust.rows, final.rows, is_rows=True)
    columns = _axis(shape[1], robust.columns, final.columns, is_rows=False)
    return Maps(**{name: (rows[name], columns[name]) for name in rows})


def _axis(extent: int, robust: PassAxis, final: PassAxis, is_rows: bool) -> dict[str, Taps]:
    count = cells_of(extent)
    pixels = np.arange(extent, dtype=float)
    knots = CELL * (np.arange(-MARGIN, count + MARGIN) + 0.5) - 0.5
    cells = knots[MARGIN:-MARGIN]
    nodes = np.linspace(cells[0], cells[-1], int(np.ceil(np.ptp(cells) / _NODE_STEP)) + 1)
    # The operations have already summed the rows of a cell, or for the score of half of one.
    sums = cells if is_rows else pixels
    scored = (CELL * (np.arange(2 * count) + 0.5) - 1) / 2 if is_rows else pixels

    def spline(targets: np.ndarray, sources: np.ndarray, factor: float = 1) -> Taps:
        return _taps(targets, sources, 2 * CELL, lambda x: factor * bspline(x / CELL, 3))

    def from_cells(targets: np.ndarray, width: float) -> Taps:
        taps = _blur(targets, cells, width)
        return Taps(taps.first + MARGIN, taps.weights)

    return {
        "start": _linear(knots, robust.centres),
        # Each exposure moves by half the shift; that factor is folded into the rows' taps.
        "to_pixels": spline(pixels, knots, 0.5 if is_rows else 1),
        "to_vectors": spline(final.centres, knots),
        "score": spline(knots, scored),
        "to_cells": _taps(knots, sums, CELL / 2, lambda x: np.abs(x) < CELL / 2),
        "mismatch": _blur(nodes, sums, _MISMATCH),
        "mismatch_back": _linear(sums, nodes),
        "near": from_cells(nodes, _NEAR),
        "wide": from_cells(nodes, _WIDE),
        "roughness": from_cells(nodes, _ROUGHNESS),
        "nodes_to_knots": _linear(knots, nodes),
        "nodes_to_vectors": _linear(final.centres, nodes),
        "particle": _blur(knots, knots, _PARTICLE),
        "near_vectors": from_cells(final.centres, _NEAR),
        "wide_vectors": from_cells(final.centres, _WIDE),
    }


def _taps(
    targets: np.ndarray,
    sources: np.ndarray,
    reach: float,
    weight: Callable[[np.ndarray], np.ndarray],
) -> Taps:
    """`weight` takes the distances (target, band), and is zero from `reach` on."""
    low = np.searchsorted(sources, targets - reach, "right")
    band = max(int(np.max(np.searchsorted(sources, targets + reach) - low)), 1)
    first = np.minimum(low, len(sources) - band).astype(np.int32)
    distances = sources[first[:, None] + np.arange(band)] - targets[:, None]
    return Taps(first, (weight(distances) * (np.abs(distances) < reach)).astype(np.float32))


def _averaging(taps: Taps) -> Taps:
    return Taps(taps.first, taps.weights / taps.weights.sum(axis=1, keepdims=True))


def _blur(targets: np.ndarray, sources: np.ndarray, width: float) -> Taps:
    return _averaging(
        _taps(targets, sources, 2.5 * width, lambda x: np.exp(-(x**2) / 2 / width**2))
    )


def _linear(targets: np.ndarray, sources: np.ndarray) -> Taps:
    """From evenly spaced sources; constant beyond their ends."""
    step = sources[1] - sources[0] if len(sources) > 1 else 1
    within = np.clip(targets, sources[0], sources[-1])
    return _averaging(_taps(within, sources, step, lambda x: 1 - np.abs(x) / step))


@lru_cache
def whitening_table() -> np.ndarray:
    """Both transforms are tapered, so that the spectra and the filter are smooth."""
    frequency = (np.arange(FREQUENCIES) + 0.5) * np.pi / FREQUENCIES
    lags, taps = np.arange(LAGS), np.arange(TAPS)
    taper = np.where(lags, 2, 1) * np.exp(-0.5 * (2.7 * lags / lags[-1]) ** 2)
    analysis = np.cos(np.outer(frequency, lags)) * taper
    synthesis = np.cos(np.outer(frequency, taps)) * np.cos(np.pi / 2 * taps / (TAPS + 1))
    parts = (analysis.ravel(), synthesis.T.ravel(), np.cos(frequency / 2) ** 2)
    return np.concatenate(parts, dtype=np.float32)


@lru_cache
def wave_table() -> np.ndarray:
    """A log-polar rule over one quadrant of the disc that has the area of the knots' spectrum."""
    edges = np.geomspace(_LOWEST_WAVENUMBER, 2 * np.sqrt(np.pi), 2 * (WAVES // _ANGLES) + 1)
    radius, angle = np.meshgrid(edges[1::2], (np.arange(_ANGLES) + 0.5) * np.pi / 2 / _ANGLES)
    across, down = (radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel()
    step_x, step_y = 2 - 2 * np.cos(across), 2 - 2 * np.cos(down)
    value_x, value_y = 1 - step_x / 6, 1 - step_y / 6
    columns = (
        radius.ravel() ** 2 / np.sum(radius**2),
        *(step_y**k * step_x ** (3 - k) for k in range(4)),
        (np.sin(across) * value_y) ** 2,
        (np.sin(down) * value_x) ** 2,
        (value_x * value_y) ** 2,
    )
    return np.stack(columns, axis=1, dtype=np.float32)


@lru_cache(maxsize=16)
def pooling(nodes: int, binomial: bool) -> tuple[Taps, Taps]:
    """Along the terms and the nodes: mixes each third difference with its component's others."""
    weights = _BINOMIAL if binomial else np.ones(4)
    block = (1 - _POOLED) * np.eye(4) + _POOLED * weights / weights[:, None] / 4
    mixing = np.eye(TERMS, dtype=np.float32)
    mixing[:8, :8] = np.kron(np.eye(2), block)
    same = Taps(np.arange(nodes, dtype=np.int32), np.ones((nodes, 1), np.float32))
    return Taps(np.zeros(TERMS, np.int32), mixing), same


@lru_cache
def compliance_limits(solid: bool) -> np.ndarray:
    """At first, at least and at most. A surface stretches freely, so it pays for no divergence."""
    first = _FIRST_SOLID_CUT_OFF if solid else _FIRST_CUT_OFF
    cut_offs = np.array([[first], [_LONGEST_CUT_OFF], [_SHORTEST_CUT_OFF]])
    wavenumbers = 2 * np.pi * CELL / cut_offs
    third = wavenumbers**6 / _BINOMIAL
    divergence = wavenumbers**2 / _DIVERGENCE_SHARES
    if solid:
        divergence[:] = _NO_DIVERGENCE
    return np.hstack([third, third, divergence], dtype=np.float32)
