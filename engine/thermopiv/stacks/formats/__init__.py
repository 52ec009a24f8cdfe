"""Image files. A new format is one module with `scan` and `read`, and a line in the tables here."""

from io import BufferedReader

from thermopiv.stacks.formats import bitmap, png, tiff
from thermopiv.stacks.formats.base import Format

KNOWN = "TIFF, PNG, BMP or JPEG"
SUFFIXES = (".tif", ".tiff", ".png", ".bmp", ".jpg", ".jpeg")

_SIGNATURES: list[tuple[tuple[bytes, ...], Format]] = [
    ((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), tiff),
    ((b"\x89PNG\r\n\x1a\n",), png),
    ((b"BM", b"\xff\xd8\xff"), bitmap),
]


def identify(file: BufferedReader) -> Format:
    """Go by content, since a renamed file keeps its format."""
    start = file.peek(8)
    for signatures, reader in _SIGNATURES:
        if start.startswith(signatures):
            return reader
    raise ValueError(f"it is not a {KNOWN} image" if start else "the file is empty")


def cause(error: Exception) -> str:
    """Why a reader failed, as a phrase for a message."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return text.rstrip(".") or type(error).__name__
