"""TIFF. Plain grey pages go from the file straight into the destination; tifffile does the rest."""

import math
import os
import re
import sys
from contextlib import suppress
from io import BufferedReader
from itertools import islice

import numpy as np

from thermopiv.stacks.formats import remarks
from thermopiv.stacks.formats import tiff_tags as tag
from thermopiv.stacks.formats.base import Contents, Layout, checked_layout, drop_alpha, expect
from thermopiv.stacks.formats.tiff_axes import ome_pixel, page_axes
from thermopiv.stacks.formats.tiff_tags import Page, Remembered, Tiff
from thermopiv.stacks.limits import check_fits, checked_shape

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR, _SENSOR_MOSAIC = 0, 1, 2, 3, 6, 32803
_JPEG = (6, 7)
_MOST_CHANNELS = 4
_ALPHA = (1, 2)  # kinds of extra sample
# The most that no compression, LZW, deflate and PackBits can expand.
_EXPANSION = {1: 1, 5: 4096, 8: 1032, 32946: 1032, 32773: 64}
_KINDS = {1: "u", 2: "i", 3: "f", 4: "u"}
_NATIVE = "<" if sys.byteorder == "little" else ">"
_CAN_READ_AT = hasattr(os, "preadv")  # not on Windows


def scan(file: BufferedReader) -> Contents:
    return _contents(file)


@Remembered
def _contents(tiff: Tiff) -> Contents:
    layouts, offsets, cut_short = [], [], False
    try:
        for page in tiff.pages():
            layouts.append(_layout(page))
            offsets.append(page.offset)
            if len(layouts) == 1:
                first = page
    except ValueError:
        if not layouts:
            raise
        cut_short = True
    if not layouts:
        raise ValueError("it holds no image")
    if len(layouts) == 1 and (promised := _run_length(first)) > 1:
        start = _plain_start(first, layouts[0])
        if start is None:
            raise ValueError(f"it promises {promised} frames and lists one")
        (height, width), dtype, _ = layouts[0]
        count = max(1, min(promised, (tiff.size - start) // (height * width * dtype.itemsize)))
        return _described(Contents(layouts * count, (0,) * count, count < promised), first)
    return _described(Contents(layouts, tuple(offsets), cut_short), first)


def _described(contents: Contents, first: Page) -> Contents:
    """With what the first page says of the pages' axes and of the picture."""
    pages, axes, said = len(contents.layouts), contents.axes, contents.remarks
    with suppress(ValueError):  # a broken tag of these is no reason to lose the picture
        pixel = first.ratio(tag.Y_RESOLUTION), first.ratio(tag.X_RESOLUTION)  # those are densities
        texts = first.descriptions()
        has_unit = first.number(tag.RESOLUTION_UNIT, 2) != 1 or any("unit=" in t for t in texts)
        if 1 in pixel and not has_unit:  # what writers put for unknown
            pixel = 1, 1
        for text in texts:
            axes = axes or (page_axes(text, pages) if pages > 1 else {})
            pixel = ome_pixel(text) or pixel
        said += remarks.pixel_shape(*pixel)
        said += remarks.orientation(first.number(remarks.ORIENTATION_TAG, 1))
        is_grey = first.number(tag.PHOTOMETRIC, _BLACK_IS_ZERO) == _BLACK_IS_ZERO
        samples = first.number(tag.SAMPLES, 1)
        if (
            is_grey
            and 1 < samples <= _MOST_CHANNELS
            and first.number(tag.EXTRA_SAMPLES, 0) not in _ALPHA
        ):
            used = "Only the first is used" if samples == 2 else "They are mixed as colours are"
            said += (f"has {samples} channels in each pixel. {used}; save one on its own",)
    # tifffile labels the pages of a bare stack as channels, and no camera has so many.
    if list(axes) == ["channel"] and pages > _MOST_CHANNELS:
        note = f"calls its {pages} pages channels. They are taken as successive frames"
        return contents._replace(remarks=said, notes=(note,))
    return contents._replace(axes=axes, remarks=said)


def read(file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
    # The header is read afresh every time, so a file that has been replaced is never misread.
    if first := None if page or bookmark else _first_plain(file):
        layout, start, order = first
        expect(layout.shape, layout.dtype, out)
        return _read_plain(file, start, order, out)
    tiff = Tiff(file)
    found, skip = (Page(tiff, bookmark), 0) if bookmark else _find(tiff, page)
    layout = _layout(found)
    expect(layout.shape, layout.dtype, out)
    if (later := _plain_start(found, layout)) is not None:
        return _read_plain(file, later + skip * out.nbytes, tiff.order, out)
    if skip:
        raise ValueError("the page is missing")
    return _decode(found, layout)


def read_like_last(path: str, out: np.ndarray) -> bool:
    """The first page, if this is a plain TIFF with the header of the last one that was read.

    Each frame flushes the processor's cache, so the Python between two is slow, and holds the GIL.
    This is the least of it. Whatever goes wrong is left for `read` to find.
    """
    if not (_CAN_READ_AT and (last := _first_plain.last) and last[2]):
        return False
    pieces, ((shape, dtype, _), start, order) = last[1], last[2]
    if order != _NATIVE or out.shape != shape or out.dtype != dtype:
        return False
    try:
        file = os.open(path, os.O_RDONLY)
        try:
            for offset, data in pieces:
                if os.pread(file, len(data), offset) != data:
                    return False
            return os.preadv(file, [out.data], start) == out.nbytes
        finally:
            os.close(file)
    except (OSError, BufferError):
        return False


@Remembered
def _first_plain(tiff: Tiff) -> tuple[Layout, int, str] | None:
    """The first page's layout, start and byte order, if it needs no decoding."""
    page, _ = _find(tiff, 0)
    start = _plain_start(page, layout := _layout(page))
    return None if start is None else (layout, start, tiff.order)


def _read_plain(file: BufferedReader, start: int, order: str, out: np.ndarray) -> np.ndarray:
    file.seek(start)
    if file.readinto(out.data) != out.nbytes:
        raise ValueError("the file is cut short")
    if not out.dtype.newbyteorder(order).isnative:  # type: ignore[arg-type]
        out[...] = out.view(out.dtype.newbyteorder())
    return out


def _find(tiff: Tiff, index: int) -> tuple[Page, int]:
    """The directory of a frame, and how many frames lie between its pixels and the frame's."""
    pages = tiff.pages()
    first = next(pages, None)
    if first is not None and index == 0:
        return first, 0
    try:
        second = next(pages, None)
    except ValueError:
        second = None
    if first is not None and second is None and index < _run_length(first):
        return first, index
    found = second if index == 1 or second is None else next(islice(pages, index - 2, None), None)
    if found is None:
        raise ValueError("the page is missing")
    return found, 0


def _run_length(page: Page) -> int:
    """ImageJ (above 4 GB), MetaMorph and tifffile may put many frames behind one directory."""
    if tag.METAMORPH_PLANES in page.tags:
        return page.tags[tag.METAMORPH_PLANES][2]
    text = page.text(tag.DESCRIPTION)
    if text.startswith(b"ImageJ=") and (match := re.search(rb"\nimages=(\d+)", text)):
        return int(match[1])
    if b'"truncated": true' in text and (match := re.search(rb'"shape": \[([\d, ]+)\]', text)):
        (height, width), _, _ = _layout(page)
        values = math.prod(map(int, match[1].split(b",")))
        return values // (height * width * page.number(tag.SAMPLES, 1))
    return 1


def _layout(page: Page) -> Layout:
    bits, kind = page.number(tag.BITS, 1), _KINDS.get(page.number(tag.SAMPLE_FORMAT, 1))
    if kind is None or not 0 < bits <= 64 or (kind == "f" and bits < 16):
        raise ValueError("its pixels are neither integers nor real numbers")
    if page.number(tag.DEPTH, 1) != 1:
        raise ValueError("it holds a volume, not pages")
    size = 1 if bits <= 8 else 2 if bits <= 16 else 4 if bits <= 32 else 8
    height, width = page.number(tag.HEIGHT, 0), page.number(tag.WIDTH, 0)
    layout = checked_layout(height, width, np.dtype(f"{kind}{size}"), bits)
    check_fits(height * width * bits // 8, page.tiff.size, _expansion(page))
    return layout


def _expansion(page: Page) -> int:
    return _EXPANSION.get(page.number(tag.COMPRESSION, 1), 2**17)


def _plain_start(page: Page, layout: Layout) -> int | None:
    """Where the pixels begin, if they lie in one piece and need no decoding."""
    (height, width), dtype, bits = layout
    ones = (tag.COMPRESSION, tag.PHOTOMETRIC, tag.SAMPLES, tag.FILL_ORDER, tag.PREDICTOR)
    if bits != 8 * dtype.itemsize or tag.TILE_WIDTH in page.tags:
        return None
    if any(page.number(code, 1) != 1 for code in ones):
        return None
    offsets, row = page.numbers(tag.STRIP_OFFSETS), width * dtype.itemsize
    if not offsets or offsets[0] < 8 or sum(page.numbers(tag.STRIP_BYTES)) < height * row:
        return None
    step = row * (page.number(tag.ROWS_PER_STRIP, height) or height)
    in_line = range(offsets[0], offsets[0] + height * row, step)
    return offsets[0] if len(offsets) == len(in_line) and offsets == tuple(in_line) else None


def _decode(found: Page, layout: Layout) -> np.ndarray:
    import tifffile  # slow to import, and most cameras' files never need it

    file = found.tiff.file
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        tiff.filehandle.seek(found.offset)
        page = tifffile.TiffPage(tiff, index=0)
        # tifffile fills absent strips with zeros, which would pass for a dark picture.
        pieces = list(zip(page.dataoffsets, page.databytecounts, strict=False))
        if len(pieces) < math.prod(page.chunked) or not all(
            start > 0 and count > 0 and start + count <= found.tiff.size for start, count in pieces
        ):
            raise ValueError("the file is cut short")
        if page.samplesperpixel > 4:
            raise ValueError(f"it has {page.samplesperpixel} channels, not grey or colour")
        if page.is_tiled:
            tile = math.prod(checked_shape(page.tilelength, page.tilewidth)) * page.tiledepth
            check_fits(tile * layout.bits // 8, found.tiff.size, _expansion(found))
        pixels = page.asarray(squeeze=False, maxworkers=1)  # (plane, depth, y, x, sample)
        pixels = np.moveaxis(pixels[:, 0], 0, -1).reshape(*layout.shape, -1)
        pixels = drop_alpha(pixels.astype(layout.dtype, copy=False))
        photometric = found.number(tag.PHOTOMETRIC, _BLACK_IS_ZERO)
        if photometric == _PALETTE and page.colormap is not None:
            palette: np.ndarray = page.colormap.T
            # Entries are 16-bit by the standard, but some writers store 8-bit values.
            if layout.bits <= 8 and palette.max() > 255:
                palette = palette >> 8
            return palette.astype(layout.dtype)[pixels]
    if photometric == _WHITE_IS_ZERO and layout.dtype.kind == "u":
        return (2**layout.bits - 1) - pixels
    if photometric in (_BLACK_IS_ZERO, _RGB, _SENSOR_MOSAIC):
        return pixels
    if photometric == _YCBCR and page.compression in _JPEG:  # the JPEG decoder gives RGB
        return pixels
    raise ValueError(f"its colour model (TIFF photometric {photometric}) is not grey or RGB")
