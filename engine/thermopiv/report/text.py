"""Summaries for a terminal."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

H_UNITS = "W/(m² K)"
Block = str | Mapping[str, str] | Sequence[Sequence[str]]  # a paragraph, facts, or a table


def page(blocks: Iterable[Block]) -> str:
    return "\n\n".join(_block(block) for block in blocks if block)


def _block(block: Block) -> str:
    if isinstance(block, str):
        return block
    rows = [(f"{k}:", v) for k, v in block.items()] if isinstance(block, Mapping) else block
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    lines = ("".join(c.ljust(w) for c, w in zip(row, widths, strict=True)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def with_error(value: float, error: float) -> str:
    """To two figures of the error, and at most five of the value."""
    if not math.isfinite(value):
        return "none"
    size = max(np.nan_to_num(error), abs(value) * 1e-3, 1e-12)
    places = max(1 - math.floor(math.log10(size)), 0)
    return f"{value:.{places}f} ± {error:.{places}f}"
