"""From a file's bytes to rows of cells: its encoding, line ends, quotes and delimiter."""

import codecs
import csv
import os
import re
from typing import NamedTuple

from thermopiv.errors import InputError
from thermopiv.table_cells import is_number

MAX_BYTES = 128 * 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
SAMPLE = 200  # rows that show how a file is laid out
File = str | os.PathLike[str]


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_text(path: File) -> tuple[str, bool]:
    """A file's text, and whether it had to be taken as Windows-1252 for not being Unicode."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            large = os.fstat(file.fileno()).st_size > MAX_BYTES
            data = b"" if large else file.read(MAX_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if large:
        raise InputError(f"{path} is over {MAX_BYTES >> 20} MB, too large for a table. Split it.")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if not marked and max(even, odd) > len(data[:400]) / 4:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text, code_page = data.decode(marked or "utf-8"), False
    except UnicodeDecodeError:
        # Digits, separators and the degree sign are the same in every Windows code page.
        text, code_page = data.decode("cp1252", "replace"), True
    text = text.rstrip("\0\x1a")
    if "\0" in text or (marked and code_page):
        raise InputError(f"{path} is not text, or is damaged. Save it as CSV in UTF-8.")
    return text.replace("\ufeff", ""), code_page


def split_rows(path: File, text: str, trim: bool = True) -> tuple[list[Row], str]:
    lines = re.split(r"\r*\n|\r", text)
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines)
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
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from None
    return rows, delimiter


def _delimiter(lines: list[str]) -> str:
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
