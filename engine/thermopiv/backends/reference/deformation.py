"""Interpolating the predictor, and deforming the images by it."""

from math import comb, factorial

import numpy as np

from thermopiv.backends.interface import PAD, Taps

_FARTHEST_SHIFT = 1e6  # px; beyond any image, and still exact as an integer


def _apply(taps: Taps, field: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    band = taps.first[:, None] + np.arange(taps.weights.shape[1])
    return np.asarray(np.sum(field[..., band] * taps.weights, axis=-1), np.float32)


def _apply_to_rows(taps: Taps, field: np.ndarray) -> np.ndarray:
    return _apply(taps, field.swapaxes(-1, -2)).swapaxes(-1, -2)


def resample(field: np.ndarray, rows: Taps | None, columns: Taps) -> np.ndarray:
    field = field if rows is None else _apply_to_rows(rows, field)
    return np.ascontiguousarray(_apply(columns, field))


def bspline(x: np.ndarray, order: int) -> np.ndarray:
    """The centred B-spline of this degree."""
    inside = (order + 1) / 2 - np.abs(x)
    terms = (
        (-1) ** k * comb(order + 1, k) * np.maximum(inside - k, 0) ** order
        for k in range((order + 1) // 2)
    )
    return sum(terms, np.zeros_like(inside)) / factorial(order)


def warp(
    images: np.ndarray, shifts: np.ndarray | None, rows: Taps | None, order: int, strip: int = 1
) -> np.ndarray:
    n, _, height, width = images.shape
    warped = np.empty((n, 2, height - 2 * PAD, width - 2 * PAD), np.float32)
    for pair in range(n):
        shift = np.zeros_like(warped[pair])
        if shifts is not None and rows is not None:
            with np.errstate(invalid="ignore", over="ignore"):
                shift = _apply_to_rows(rows, shifts[pair])
            shift = shift.repeat(strip, axis=1)[:, : height - 2 * PAD]
        shift = np.where(np.abs(shift) < _FARTHEST_SHIFT, shift, _FARTHEST_SHIFT)
        whole = np.floor(shift)
        fraction = shift - whole
        # Minus the shift is (-whole - 1) + (1 - fraction).
        first = _sample(images[pair, 0], -whole - 1, 1 - fraction, order)
        second = _sample(images[pair, 1], whole, fraction, order)
        warped[pair] = np.where(np.isnan(first + second), np.nan, (first, second))
    return warped


def _sample(image: np.ndarray, whole: np.ndarray, fraction: np.ndarray, order: int) -> np.ndarray:
    """The spline at each pixel's own position plus whole + fraction; NaN outside the image."""
    height, width = whole.shape[1:]
    column = np.arange(width) + whole[0].astype(int)
    row = np.arange(height)[:, None] + whole[1].astype(int)
    inside = (column >= 0) & (column < width - 1) & (row >= 0) & (row < height - 1)
    pitch = image.shape[1]
    index = (row * inside + PAD) * pitch + column * inside + PAD
    offsets = range(-(order // 2), order // 2 + 2)
    across = [bspline(fraction[0] - k, order) for k in offsets]
    total = np.zeros((height, width), np.float32)
    for j in offsets:
        line = sum(
            w * image.take(index + j * pitch + k) for k, w in zip(offsets, across, strict=True)
        )
        total += bspline(fraction[1] - j, order) * line
    return np.where(inside, total, np.nan)
