"""A heat result in a few lines of text."""

from pathlib import Path

from thermopiv.report import heat_numbers
from thermopiv.results.opening import open_result


def summary(path: Path) -> str:
    with open_result(path) as data:
        facts = heat_numbers.facts(data) | heat_numbers.laws(data)
        blocks = [_columns([(f"{name}:", value) for name, value in facts.items()])]
        if data.attrs["valid_share"]:
            blocks.append(_columns(heat_numbers.terms(data)))
        if data.sizes["zone"] > 1:
            blocks.append(_columns(heat_numbers.zone_table(data)))
        blocks.append(heat_numbers.uncertainty_note(data))
        ending = [("Back end:", data.attrs["backend_description"]), ("Result:", str(path))]
    return "\n\n".join([*blocks, _columns(ending)])


def _columns(rows: list[tuple[str, ...]] | list[tuple[str, str]]) -> str:
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    lines = ("".join(c.ljust(w) for c, w in zip(row, widths, strict=True)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)
