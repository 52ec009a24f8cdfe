"""Finding the frames in a text file that holds several matrices, without parsing their numbers."""

import re
from itertools import groupby, pairwise
from statistics import mode
from typing import NamedTuple

from thermopiv.errors import InputError
from thermopiv.tables.cells import BLANK, SHEET_ERROR, is_number
from thermopiv.tables.rows import find_delimiter, split_lines
from thermopiv.text_files import File

FEWEST_ROWS = 4  # fewer between two gaps are a double-spaced matrix
_START = 120  # characters of a line that show whether it is a row of numbers
_LABEL = re.compile(r"(?i)(?:frame|image|bild)\W*\d+")
_HEIGHT = re.compile(
    r"(?im)^\W*(?:image\W?)?(?:height|rows)\W+([1-9]\d{0,4})(?:\W*(?:px|pixels))?\W*$"
)


class Piece(NamedTuple):
    title: str
    text: str
    line: int = 0  # that lie before `text` in the file
    doubt: str = ""


def split_frames(path: File, text: str) -> list[Piece]:
    """Frames are told apart by empty lines, titles, labels, or their row or frame numbers."""
    lines = split_lines(text)
    mark = find_delimiter(lines)
    rows = _rows(lines, mark)
    rows = _without_time_rows(rows, lines, mark)
    firsts = [_first_cell(lines[row], mark) for row in rows]
    if starts := _by_frame_number(firsts):
        for row in rows[starts[0] :]:
            lines[row] = lines[row].strip(" ").partition(mark)[2]
    else:
        starts = _by_label(firsts) or _by_gap(rows) or _by_row_number(firsts)
        starts = starts or _by_heading([lines[row] for row in rows]) or _by_height(lines, rows)
    starts = _evened(starts, len(rows))
    blocks = [rows[start:stop] for start, stop in pairwise([*starts, len(rows)])]
    heights = [len(block) for block in blocks]
    if len(blocks) < 2 or (usual := mode(heights)) < FEWEST_ROWS:
        return [Piece("", text)]
    gaps = pairwise([[-1], *blocks])
    titles = ["\n".join(lines[before[-1] + 1 : block[0]]) for before, block in gaps]
    if heights[0] - 1 == heights[1] and _counts_columns(lines[rows[0]]):  # above the first alone
        heights[0] = usual = heights[1]
    if set(heights) == {usual}:
        return [
            Piece(title, "\n".join(lines[block[0] : block[-1] + 1]), block[0])
            for title, block in zip(titles, blocks, strict=True)
        ]
    titled = all(re.search(r"\w", title) for title in titles[1:])
    if titled or 2 * heights.count(usual) > len(heights):
        odd = next(place for place, height in enumerate(heights) if height != usual)
        raise InputError(
            f"{path} holds {len(blocks)} matrices, and the one from line {blocks[odd][0] + 1} has "
            f"{heights[odd]} rows, not {usual}. Remove it, or export the recording again."
        )
    doubt = (
        f"{path} has an empty row before line {blocks[1][0] + 1}, which is left out. It is read "
        f"as one matrix of {len(rows)} rows. If it holds several frames, make them equally high; "
        "if that row is pixels, write NaN in it."
    )
    return [Piece("", text, doubt=doubt)]


def _evened(starts: list[int], count: int) -> list[int]:
    """Without the starts that a stray empty line makes within one of several frames."""
    heights = [stop - start for start, stop in pairwise([*starts, count])]
    height = max(heights, default=0)
    if heights.count(height) < 2 or count % height:
        return starts
    even = list(range(0, count, height))
    return even if set(even) <= set(starts) else starts


def widest_row(text: str) -> int:
    """The cells in a usual row of numbers, or 0 if there are not two such rows."""
    lines = split_lines(text)
    mark = find_delimiter(lines)
    rows = _rows(lines, mark)
    return _width(lines[rows[0]], mark) if len(rows) > 1 else 0


def _rows(lines: list[str], mark: str) -> list[int]:
    """The lines that are mostly numbers, and not much narrower than the others."""
    widths = {}
    for place, line in enumerate(lines):
        start = line.lstrip(f"{mark} ")[: _START + 1]
        cells = start.split(None if mark == " " else mark)
        if len(start) > _START:
            cells = cells[:-1]
        cells = [cell for cell in (cell.strip(' "\t') for cell in cells) if cell]
        numbers = sum(is_number(cell) or cell.lower() in BLANK for cell in cells)
        is_comment = start.startswith("#") and not SHEET_ERROR.fullmatch(cells[0] if cells else "")
        if 2 * numbers > len(cells) and not is_comment:
            widths[place] = _width(line, mark)
    widest = max(widths.values(), default=0)
    return [place for place, width in widths.items() if 2 * width > widest]


def _without_time_rows(rows: list[int], lines: list[str], mark: str) -> list[int]:
    """A spreadsheet pads a lone time above each frame to the width of a row."""
    lone = [n for n, row in enumerate(rows) if mark not in lines[row].rstrip(f"{mark} ")]
    if len(lone) < 2 or lone[1] <= FEWEST_ROWS or lone != list(range(0, len(rows), lone[1])):
        return rows
    return [row for place, row in enumerate(rows) if place % lone[1]]


def _width(line: str, mark: str) -> int:
    return len(line.split()) if mark == " " else line.count(mark) + 1


def _first_cell(line: str, mark: str) -> str:
    return line[:_START].strip(" ").partition(mark)[0].strip('" ')


def _by_label(firsts: list[str]) -> list[int]:
    starts, last = [], ""
    for place, cell in enumerate(firsts):
        if cell != last and _LABEL.fullmatch(cell):
            starts.append(place)
            last = cell
    return starts if len(starts) > 1 else []


def _by_gap(rows: list[int]) -> list[int]:
    steps = [later - row for row, later in pairwise(rows)]
    spacing = min(steps, default=1)  # some programs leave a line empty after every row
    starts = [place + 1 for place, step in enumerate(steps) if step > spacing]
    return [0, *starts] if starts else []


def _by_heading(rows: list[str]) -> list[int]:
    """The columns' numbers, above each frame."""
    starts = [place for place, row in enumerate(rows) if row == rows[0]]
    return starts if len(starts) > 1 and _counts_columns(rows[0]) else []


def _counts_columns(row: str) -> bool:
    numbers = re.findall(r"[0-9.]+", row)
    return any(numbers == [str(first + n) for n in range(len(numbers))] for first in (0, 1))


def _by_height(lines: list[str], rows: list[int]) -> list[int]:
    """Frames with nothing between them, under a title that gives their height."""
    stated = _HEIGHT.search("\n".join(lines[: rows[0]])) if rows else None
    if not stated or len(rows) % int(stated[1]):
        return []
    return list(range(0, len(rows), int(stated[1])))


def _by_row_number(firsts: list[str]) -> list[int]:
    """Rows that count 0, 1, 2 and start again, perhaps under column numbers."""
    head = int(bool(firsts) and not firsts[0].isdecimal())
    if head and firsts[1:2] in (["0"], ["1"]) and firsts.count(firsts[0]) > 1:
        return [place for place, cell in enumerate(firsts) if cell == firsts[0]]
    counts = firsts[head:]
    if not counts or counts[0] not in ("0", "1") or counts.count(counts[0]) < 2:
        return []
    height = counts.index(counts[0], 1)
    if counts != [str(int(counts[0]) + row % height) for row in range(len(counts))]:
        return []
    return list(range(head, len(firsts), height))


def _by_frame_number(firsts: list[str]) -> list[int]:
    """A first column that holds the frame's number on each of its rows."""
    head = int(bool(firsts) and not firsts[0].isdecimal())
    runs = [(cell, len(list(run))) for cell, run in groupby(firsts[head:])]
    if len(runs) < 2 or runs[0][0] not in ("0", "1") or runs[0][1] < FEWEST_ROWS:
        return []
    first, height = int(runs[0][0]), runs[0][1]
    if runs != [(str(first + frame), height) for frame in range(len(runs))]:
        return []
    return list(range(head, len(firsts), height))
