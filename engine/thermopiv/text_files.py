"""From a file's bytes to text, in whichever encoding it was saved."""

import codecs
import os

from thermopiv.errors import InputError

MAX_BYTES = 128 * 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
File = str | os.PathLike[str]


def read_text(path: File, limit: int | None = None) -> tuple[str, bool]:
    """A file's text, and whether it had to be taken as Windows-1252 for not being Unicode."""
    limit = limit or MAX_BYTES
    try:
        with open(os.path.expanduser(path), "rb") as file:
            large = os.fstat(file.fileno()).st_size > limit
            data = b"" if large else file.read(limit)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if large:
        raise InputError(f"{path} is over {limit >> 20} MB, too large for a table. Split it.")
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
