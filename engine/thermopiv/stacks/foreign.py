"""Formats that are known and not read: what each is, and how to get its frames out."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from thermopiv.errors import InputError
from thermopiv.stacks.infrared import flir


class Foreign(NamedTuple):
    what: str  # completes "FILE is "
    cure: str
    suffixes: str
    signature: bytes = b""  # its first bytes, where they are known and are its own


def _tiff(program: str) -> str:
    return f"Export the frames as TIFF from {program}."


def _csv(program: str) -> str:
    return f"Export each pixel's temperature as text or CSV from {program}."


_FIJI = "Open it in Fiji with Bio-Formats, and save the frames as TIFF."
_CONVERT = "Convert it to TIFF or PNG."
_SOURCE = "Give the particle images that it was computed from."
_MAKERS = (
    Foreign("a NorPix StreamPix sequence", _tiff("StreamPix"), "", b"\xed\xfe\0\0"),
    Foreign("a LaVision DaVis vector field", _SOURCE, ".vc7"),
    Foreign("a PIV vector field", _SOURCE, ".vec .v3d"),
    Foreign(
        "part of a LaVision DaVis set",
        "Give the set's folder if that holds .im7 files, or else export .im7 or TIFF from DaVis.",
        ".set",
    ),
    Foreign("a LaVision DaVis image stream, or an Imaris file", _tiff("that program"), ".ims"),
    Foreign("an image of an early LaVision DaVis", _tiff("DaVis"), ".imx"),
    Foreign("a Dantec DynamicStudio database", _tiff("DynamicStudio"), ".dynamix"),
    Foreign("a PCO recording", _tiff("pco.camware"), ".pcoraw"),
    Foreign("an old Phantom recording", "Save it as .cine or TIFF from Phantom's PCC.", ".cin"),
    Foreign(
        "only Photron's description of a recording",
        "It has no .mraw file, video or images of the same name beside it. Copy those too.",
        ".cih .cihx",
    ),
    Foreign("a Hamamatsu recording", _tiff("HCImage"), ".dcimg .his .cxd", b"DCIMG"),
    Foreign("an Andor recording", _tiff("Solis"), ".sif .sifx", b"Andor Technology"),
    Foreign("a Princeton Instruments recording", _tiff("LightField"), ".spe"),
    Foreign("a Nikon NIS-Elements recording", _FIJI, ".nd2", b"\xda\xce\xbe\x0a"),
    Foreign("a Zeiss recording", _FIJI, ".czi .zvi .lsm", b"ZISRAWFILE"),
    Foreign("a Leica LAS recording", _FIJI, ".lif"),
    Foreign("an Olympus recording", _FIJI, ".oib .oif .oir .vsi"),
    Foreign("a DICOM image", _FIJI, ".dcm"),
    Foreign("a FITS image", _FIJI, ".fits .fts", b"SIMPLE  ="),
    Foreign(
        "a FLIR ResearchIR recording",
        _csv("ResearchIR or Research Studio"),
        ".ats .sfmov .sfimg .fcf",
    ),
    Foreign("an Optris recording", _csv("PIX Connect"), ".ravi"),
    Foreign("a Testo thermal recording", _csv("IRSoft"), ".bmt .vmt"),
    Foreign("a Fluke thermal recording", _csv("SmartView"), ".is2 .is3"),
    Foreign("a Telops recording", "Export it from Reveal IR, or save it as .mat.", ".hcc"),
    Foreign(
        "a camera's raw photograph",
        "Develop it to a linear 16-bit TIFF, as `dcraw -4 -T` does.",
        ".cr2 .cr3 .crw .nef .nrw .arw .dng .orf .raf .rw2 .pef .srw",
    ),
)
_GENERAL = (
    Foreign(
        "raw data in no one format",
        "Export TIFF from the camera's program, or read it with NumPy and save it as .npy.",
        ".raw .bin .raww",
    ),
    Foreign("a GIF image", _CONVERT, ".gif", b"GIF8"),
    Foreign("a JPEG 2000 image", _CONVERT, ".jp2 .j2k"),
    Foreign("a HEIF, AVIF or WebP image", _CONVERT, ".heic .heif .avif .webp"),
    Foreign("a colour or one-bit Netpbm image", _CONVERT, ".ppm .pbm"),
    Foreign(
        "a video in a container that is not read",
        "Copy it into one that is: `ffmpeg -i FILE -c copy video.mkv`.",
        ".mts .m2ts .mpg .mpeg .wmv .asf .flv .mxf .h264 .dv",
    ),
    Foreign(
        "a netCDF file",
        "Open it with xarray, and save the frames with to_zarr.",
        ".nc .nc4 .cdf",
    ),
    Foreign("a NumPy archive", "Save the array of frames alone, with numpy.save.", ".npz"),
    Foreign("a LabVIEW TDMS file", "Save the frames as TIFF or .npy.", ".tdms", b"TDSm"),
    Foreign("a spreadsheet", "Save each sheet as CSV.", ".xlsx .xls .ods"),
    Foreign(
        "an archive",
        "Unpack it. Only a zipped zarr store is read as it is, when it is given alone.",
        ".zip .7z .rar .tar .gz .tgz .bz2 .xz",
    ),
)
_TABLE = _MAKERS + _GENERAL
_DJI = Foreign(
    "a DJI radiometric JPEG",
    "Export its temperatures with the DJI Thermal SDK (`dji_irp -a measure --measurefmt float32`), "
    "save them as .npy or TIFF, and give --unit degC.",
    "",
)
_BY_SUFFIX = {suffix: one for one in _TABLE for suffix in one.suffixes.split()}
_PROBED = 50  # files that are opened in search of a signature
_APP1, _APP3 = 0xE1, 0xE3


def by_suffix(path: str) -> Foreign | None:
    return _BY_SUFFIX.get("." + path.rpartition(".")[2].lower())


def by_content(path: str) -> Foreign | None:
    with suppress(OSError), open(path, "rb") as file:
        start = file.read(16)
        return next((f for f in _TABLE if f.signature and start.startswith(f.signature)), None)
    return None


def refuse(paths: Sequence[str], makers_only: bool) -> None:
    """Raise if one of these files is in such a format."""
    found: dict[Foreign, str] = {}
    for place, path in enumerate(paths):
        if known := (by_content(path) if place < _PROBED else None) or by_suffix(path):
            found.setdefault(known, path)
    for known in _MAKERS if makers_only else _TABLE:
        if known in found:
            raise _refusal(found[known], known)


def refuse_thermal_jpeg(path: str) -> None:
    """DJI keeps the counts in APP3 segments, and does not publish how they become temperatures."""
    heads: list[tuple[int, bytes]] = []
    with suppress(OSError, ValueError), open(path, "rb") as file:
        heads = [(marker, file.read(min(size, 2048))) for marker, size in flir.segments(file)]
    by_dji = any(marker == _APP1 and b"DJI" in head for marker, head in heads)
    if by_dji and any(marker == _APP3 for marker, _ in heads):
        raise _refusal(path, _DJI)


def _refusal(path: str, known: Foreign) -> InputError:
    return InputError(f"{path} is {known.what}, which thermopiv does not read. {known.cure}")
