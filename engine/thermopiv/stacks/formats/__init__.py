"""Image files. A new format is one module with `scan` and `read`, and a line in the tables here."""

from io import BufferedReader
from types import ModuleType

from thermopiv.stacks.formats import (
    bitmap,
    hdf5,
    lavision,
    matlab,
    npy,
    pco,
    pgm,
    phantom,
    photron,
    png,
    tiff,
    video,
)
from thermopiv.stacks.formats.base import Format

KNOWN = "TIFF, PNG, PGM, BMP or JPEG"
SUFFIXES: tuple[str, ...] = (".tif", ".tiff", ".png", ".pgm", ".bmp", ".jpg", ".jpeg")
CONTAINERS = (".npy", *hdf5.SUFFIXES, *video.SUFFIXES)  # these hold results and previews too
SUFFIXES += (".im7", ".b16", ".cine", ".mraw", *CONTAINERS)

_SIGNATURES: list[tuple[tuple[bytes, ...], Format]] = [
    ((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), tiff),
    ((b"\x89PNG\r\n\x1a\n",), png),
    ((b"P5", b"P2"), pgm),
    ((b"BM", b"\xff\xd8\xff"), bitmap),
    ((b"PCO-",), pco),
    ((b"CI,\0",), phantom),
    ((b"\x93NUMPY",), npy),
    ((b"\x89HDF",), hdf5),
]
# These start with no fixed bytes, and may start with another format's by chance.
_BY_SUFFIX: list[tuple[tuple[str, ...], Format]] = [
    ((".im7",), lavision),
    ((".mraw",), photron),
    (hdf5.SUFFIXES, hdf5),
    (matlab.SUFFIXES, matlab),
    (video.SUFFIXES, video),
]
# Their `scan` and `read` also take the name of an array.
WITH_NAMES: dict[Format, ModuleType] = {hdf5: hdf5, matlab: matlab}
SUFFIXES_WITH_NAMES = (*hdf5.SUFFIXES, *matlab.SUFFIXES)


def identify(file: BufferedReader) -> Format:
    """Go by content, since a renamed file keeps its format."""
    start, name = file.peek(8), str(file.name).lower()
    for suffixes, reader in _BY_SUFFIX:
        if start and name.endswith(suffixes):
            return reader
    for signatures, reader in _SIGNATURES:
        if start.startswith(signatures):
            return reader
    if start and name.endswith((".b16", ".cine", ".npy")):
        raise ValueError("its header is damaged, or it is not what its suffix says")
    raise ValueError(f"it is not a {KNOWN} image" if start else "the file is empty")


def cause(error: Exception) -> str:
    """Why a reader failed, as a phrase for a message."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return text.rstrip(".") or type(error).__name__
