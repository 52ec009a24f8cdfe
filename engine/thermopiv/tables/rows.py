"""From a file's text to rows of cells: its line ends, quotes and delimiter."""

import csv
import re
from typing import NamedTuple

from thermopiv.errors import InputError
from thermopiv.tables.cells import is_number
from thermopiv.text_files import File

SAMPLE = 200  # rows that show how a file is laid out
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_lines(text: str) -> list[str]:
    return re.split(r"\r*\n|\r", text) if "\r" in text else text.split("\n")


def split_rows(path: File, text: str, trim: bool = True, before: int = 0) -> tuple[list[Row], str]:
    """`before` counts the file's lines above `text`."""
    lines = split_lines(text)
    delimiter = find_delimiter(lines)
    if _DECLARED.fullmatch(lines[0]):
        lines[0] = ""
    if delimiter == " ":  # a unit in brackets stays with its name
        lines = [re.sub(r" +(?=[\[(])", "\xa0", line.strip().replace("\t", " ")) for line in lines]
        lines = [re.sub(r"^# +", "#", line) for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while trim and cells and not cells[-1]:
                cells.pop()
            if any(cells):
                rows.append(Row(before + reader.line_num, cells))
    except csv.Error as error:
        line = before + reader.line_num
        raise InputError(f"{path}, line {line}: {error}. Check its quotes.") from None
    return rows, delimiter


def find_delimiter(lines: list[str]) -> str:
    if declared := _DECLARED.fullmatch(lines[0]):
        return declared[1]
    data = [line for line in lines if re.search(r"\d", line) and not line.startswith("#")]
    sample = [re.sub(r'"[^"]*"', "0", line[:4000]).strip(" ") for line in data[-SAMPLE:]]
    # Titles may hold any punctuation, so the rows that are mostly digits decide.
    sample = [s for s in sample if len(re.findall(r"[^\W\d]", s)) < len(s) / 2] or sample
    for mark in ";\t|":
        if 2 * sum(mark in line.rstrip("\t") for line in sample) > len(sample):
            return mark
    spaced = sum(
        len(parts := line.split()) > 1 and ("," not in line or all(map(is_number, parts)))
        for line in sample
    )
    return " " if 2 * spaced > len(sample) else ","
