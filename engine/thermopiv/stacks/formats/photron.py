"""Photron .mraw: bare frames, described by a .cihx or .cih file of the same name."""

import os
import re
from io import BufferedReader
from typing import NamedTuple

import numpy as np

from thermopiv.stacks import foreign
from thermopiv.stacks.formats import remarks
from thermopiv.stacks.formats.base import Contents, Layout, checked_layout, expect
from thermopiv.stacks.formats.binary import bytes_at, size_of, unpack, unsupported
from thermopiv.stacks.names import natural_key

_DESCRIPTIONS = (".cihx", ".cih")
_LONGEST_DESCRIPTION = 2**24
# Each setting's path in a .cihx, and its key in a .cih.
_SETTINGS = {
    "format": ("imageFileInfo/fileFormat", "File Format"),
    "width": ("imageDataInfo/resolution/width", "Image Width"),
    "height": ("imageDataInfo/resolution/height", "Image Height"),
    "colour": ("imageDataInfo/colorInfo/type", "Color Type"),
    "bit depth": ("imageDataInfo/colorInfo/bit", "Color Bit"),
    "frame count": ("frameInfo/totalFrame", "Total Frame"),
    "step": ("frameInfo/skipFrame", "Save Step"),
    "rate": ("recordInfo/recordRate", "Record Rate(fps)"),
    "sideways": ("geometry/flipH", ""),
    "upside down": ("geometry/flipV", ""),
    "rotation": ("geometry/rotate", ""),
}


class _Header(NamedTuple):
    layout: Layout
    frames: int
    frame_bytes: int
    interval: float | None
    notes: tuple[str, ...]


def scan(file: BufferedReader) -> Contents:
    layout, frames, _, interval, notes = _header(file)
    return Contents([layout] * frames, (0,) * frames, frame_interval=interval, notes=notes)


def read(file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
    (shape, dtype, bits), _, size, *_ = _header(file)
    expect(shape, dtype, out)
    return unpack(bytes_at(file, page * size, size), bits).reshape(shape)


def pixels_for(paths: list[str]) -> list[str]:
    """Put the files that it describes in the place of each description."""
    described = [path for path in paths if path.lower().endswith(_DESCRIPTIONS)]
    found = []
    for path in paths:
        if path not in described:
            found.append(path)
        elif raw := _beside(path, (".mraw",)):
            found.append(raw)
        else:  # among other inputs it came with a glob, which names the pixels too
            found += (_exported(path) if len(described) == len(paths) else []) or [path]
    if found == described:
        foreign.refuse(found, makers_only=True)
    return list(dict.fromkeys(found))


def _exported(path: str) -> list[str]:
    """The video of the same name, or the images of that name and a number."""
    folder, name = os.path.split(os.path.splitext(path)[0])
    if video := _beside(path, (".avi", ".mp4", ".mov")):
        return [video]
    form = re.compile(rf"{re.escape(name)}(?:_?[0-9]{{4,}})?\.(?:tiff?|png|bmp|jpe?g)", re.I)
    files = sorted(filter(form.fullmatch, os.listdir(folder)), key=natural_key)
    return [os.path.join(folder, file) for file in files]


def _beside(path: str, suffixes: tuple[str, ...]) -> str | None:
    stem = os.path.splitext(path)[0]
    names = (stem + form for one in suffixes for form in (one, one.upper(), one.title()))
    return next(filter(os.path.isfile, names), None)


def _header(file: BufferedReader) -> _Header:
    path = _beside(file.name, _DESCRIPTIONS)
    if path is None:
        raise ValueError("the .cihx or .cih file of the same name, which describes it, is missing")
    name, settings = os.path.basename(path), _settings(path)

    def whole(key: str) -> int:
        if not re.fullmatch(r"0*[1-9][0-9]{0,11}", settings[key]):
            raise ValueError(f"{name} is damaged: it gives no {key}")
        return int(settings[key])

    height, width, bits, frames = map(whole, ("height", "width", "bit depth", "frame count"))
    if settings["format"].lower() != "mraw":
        raise ValueError(f"{name} does not describe an .mraw file")
    if settings["colour"].lower() not in ("mono", "raw") or bits not in (8, 12, 16):
        raise unsupported(f"{bits}-bit frames of colour type {settings['colour']!r}")
    layout = checked_layout(height, width, np.dtype("u1" if bits == 8 else "u2"), bits)
    # The size is the only evidence that the description belongs to these pixels.
    if frames * height * width * bits != 8 * size_of(file):
        raise ValueError(
            f"it has {size_of(file):,} bytes, but {name} describes "
            f"{frames * height * width * bits // 8:,}; it is cut short, or they do not match"
        )
    rate = re.fullmatch(r"[0-9]{1,9}(\.[0-9]{1,9})?", settings["rate"])
    step = whole("step") if settings["step"] else 1  # every step-th frame was saved
    interval = step / float(rate[0]) if rate and float(rate[0]) else None
    turn = re.fullmatch(r"-?[0-9]{1,3}(\.[0-9]*)?", settings["rotation"])
    flips = (settings["sideways"] == "true", settings["upside down"] == "true")
    notes = remarks.viewer_settings(*flips, float(turn[0]) if turn else 0)
    return _Header(layout, frames, height * width * bits // 8, interval, notes)


def _settings(path: str) -> dict[str, str]:
    """Empty text for a setting that is absent."""
    with open(path, "rb") as file:
        text = file.read(min(size_of(file), _LONGEST_DESCRIPTION)).decode("latin-1")
    if path.lower().endswith(".cihx"):
        if "</cih>" not in text:
            raise ValueError(f"{os.path.basename(path)} is cut short or damaged")
        return {key: _element(text, tags) for key, (tags, _) in _SETTINGS.items()}
    lines = (line.partition(":") for line in text.splitlines())
    values = {key.strip(): value.strip() for key, _, value in lines}
    return {key: values.get(label, "") for key, (_, label) in _SETTINGS.items()}


def _element(text: str, tags: str) -> str:
    # The XML lies amid binary data, and its free text is in any code page: no parser takes it.
    for tag in tags.split("/"):
        text = text.partition(f"<{tag}>")[2].partition(f"</{tag}>")[0]
    return text.strip()[:40]
