"""Fields on (z, y, x), cut or moved along x or y."""

from collections.abc import Mapping

import numpy as np

_ON_NODE = 1e-6  # of the grid's step


def fractional_indices(nodes: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Whole on a node, in spite of rounding, and NaN outside."""
    slack = _ON_NODE * (nodes[1] - nodes[0] if len(nodes) > 1 else abs(nodes[0]))
    places = np.interp(positions, nodes, np.arange(len(nodes)))
    places = np.where(abs(places - places.round()) < _ON_NODE, places.round(), places)
    return np.where(
        (positions < nodes[0] - slack) | (positions > nodes[-1] + slack), np.nan, places
    )


def resample(
    fields: Mapping[str, np.ndarray], axis: str, nodes: np.ndarray, positions: np.ndarray
) -> dict[str, np.ndarray]:
    """Linear between two nodes, and NaN if either is. A count is the smaller of the two."""
    places = fractional_indices(nodes, positions)
    inside, places = ~np.isnan(places), np.nan_to_num(places)
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    dimension = "zyx".index(axis)
    resampled = {}
    for name, values in fields.items():
        lines = np.moveaxis(values, dimension, -1)
        low, high = lines[..., below], lines[..., above]
        if values.dtype.kind == "f":
            between = np.where(inside, low + (high - low) * (places - below), np.nan)
        else:
            between = np.where(inside, np.minimum(low, high), 0)
        resampled[name] = np.moveaxis(between, -1, dimension).astype(values.dtype)
    return resampled
