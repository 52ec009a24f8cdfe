"""Frame names: their order and their parts.

A frame is named by its file's path below the inputs' common folder, with `[page]` added where the
file holds several. Pairing needs nothing else, so a packed stack pairs just as its files did.
"""

import re
from collections.abc import Sequence

_NUMBER = re.compile(r"([0-9]+)")
_PAGE = re.compile(r"(.*)\[([0-9]+)\]", re.DOTALL)


def page_name(file: str, page: int) -> str:
    return f"{file}[{page}]"


def page_names(file: str, count: int) -> tuple[str, ...]:
    return (file,) if count == 1 else tuple(page_name(file, page) for page in range(count))


def file_of_page(name: str) -> str | None:
    """The multi-page file that a frame belongs to, or None if the frame is a whole file."""
    match = _PAGE.fullmatch(name) if name.endswith("]") else None
    return match[1] if match else None


def folder_and_stem(name: str) -> tuple[str, str]:
    """The stem is in lower case, since letter case never matters to order or pairing."""
    folder, _, file = name.rpartition("/")
    return folder, (file.rpartition(".")[0] or file).casefold()


def split_numbers(text: str) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """'run2_010' gives ('run', '_', '') and (2, 10)."""
    parts = _NUMBER.split(text)
    return tuple(parts[::2]), tuple(map(int, parts[1::2]))


def natural_key(name: str) -> tuple[object, ...]:
    """Sorts by folder and then by file, with 10 after 6."""
    folder, stem = folder_and_stem(name)
    return _chunks(folder.casefold()), folder, _chunks(stem), name


def in_natural_order(names: Sequence[str]) -> bool:
    """Whether the files of these frames are. If not, their order is the user's."""
    files = list(dict.fromkeys(file_of_page(name) or name for name in names))
    return files == sorted(files, key=natural_key)


def _chunks(text: str) -> list[object]:
    parts: list = _NUMBER.split(text)
    parts[1::2] = map(int, parts[1::2])
    return parts


def some(names: Sequence[str], limit: int = 3) -> str:
    """A list short enough for a message."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more
