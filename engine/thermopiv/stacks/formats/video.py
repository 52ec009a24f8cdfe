"""Video, through FFmpeg (PyAV). A frame's bookmark is its time stamp, which proves each seek.

The rate in a video is that of playback, which for a high-speed camera is not that of the
recording. So no frame interval is reported.
"""

import os
import threading
from contextlib import suppress
from io import BufferedReader
from typing import Any

import numpy as np

from thermopiv.errors import warn
from thermopiv.stacks.formats import remarks
from thermopiv.stacks.formats.base import Contents, checked_layout, expect
from thermopiv.stacks.formats.extras import optional

SUFFIXES = (".avi", ".mp4", ".m4v", ".mov", ".mkv", ".webm")

_ZERO = 2**62  # the bookmark of time 0, since stamps may be negative
_NEAR = 16  # decoding so many frames is cheaper than seeking
# FFmpeg goes by content, and would follow a playlist under a video's name to other files or hosts.
_OPTIONS = {"format_whitelist": "avi,mov,matroska", "protocol_whitelist": "file"}
_COVER_PICTURE = 0x400  # FFmpeg's disposition of a stream that is one
_FIELDS = (2, 3, 4, 5)  # its orders of fields; 0 is unknown, and 1 progressive
_threads = threading.local()


def scan(file: BufferedReader) -> Contents:
    with _open(file.name) as container:
        stream = container.streams.video[0]
        codec = stream.codec_context
        if codec is None or codec.format is None:
            raise ValueError("its video is damaged, or has a codec that FFmpeg does not know")
        bits = 16 if _deep(codec.format) else 8
        layout = checked_layout(codec.height, codec.width, np.dtype(f"u{bits // 8}"), bits)
        packets = [(one.pts, one.is_discard) for one in container.demux(stream) if one.size]
        stamps = [stamp for stamp, hidden in packets if not hidden]
        if not stamps:
            raise ValueError("it holds no frames")
        # AVI stores no stamps. Those that FFmpeg makes up are wrong where frames are reordered.
        avi = container.format.name == "avi"
        if None in stamps or len(set(stamps)) < len(stamps) or (avi and codec.has_b_frames):
            bookmarks, span = (0,) * len(stamps), len(packets)
        else:
            bookmarks = tuple(_ZERO + stamp for stamp in sorted(stamps))
            span = max(stamps) + 1 if avi else len(packets)  # AVI counts dropped frames too
            _warn_of_gaps(file.name, np.diff(bookmarks))
        step = np.median(np.diff(bookmarks)) if avi and bookmarks[0] and len(stamps) > 1 else 1
        cut_short = stream.frames >= span + step
    return Contents([layout] * len(stamps), bookmarks, bool(cut_short), remarks=_remarks(file.name))


def _remarks(path: str) -> tuple[str, ...]:
    said: tuple[str, ...] = ()
    with _open(path) as container, suppress(optional("av", "video").FFmpegError, StopIteration):
        stream, *others = container.streams.video
        if cameras := sum(not one.disposition.value & _COVER_PICTURE for one in others):
            said += (
                f"holds {cameras + 1} video streams, as from several cameras. The first is used",
            )
        said += remarks.pixel_shape(float(stream.sample_aspect_ratio or 1), 1)
        first = next(container.decode(stream))
        if turn := round(getattr(first, "rotation", 0)) % 360:  # PyAV 14.0 has none
            said += remarks.shown(f"turned by {turn} degrees anticlockwise")
        if first.interlaced_frame or getattr(stream.codec_context, "field_order", 0) in _FIELDS:
            said += (
                "is marked as interlaced: its odd and even rows may be from different times. "
                "If they are, piv and strain need --deinterlace",
            )
    return said


def read(file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
    # Most frames are coded from those before, so each thread keeps its last decoder running.
    status = os.fstat(file.fileno())
    key = (os.getpid(), file.name, status.st_size, status.st_mtime_ns)
    decoder, _threads.decoder = getattr(_threads, "decoder", None), None
    if decoder is None or decoder.key != key:
        decoder = _Decoder(key, file.name)
    frame = decoder.frame(page, bookmark - _ZERO if bookmark else None)
    pixels = _pixels(frame)
    expect(pixels.shape, pixels.dtype, out)
    _threads.decoder = decoder  # not after an error, which leaves its place unknown
    return pixels


class _Decoder:
    last: Any  # the frame decoded last
    page: int  # and its number

    def __init__(self, key: object, path: str) -> None:
        self.key, self.path = key, path
        self._rewind()

    def frame(self, page: int, stamp: int | None) -> Any:
        if stamp is not None and not 0 <= page - self.page <= _NEAR:
            self._seek(page, stamp)
        elif page < self.page:
            self._rewind()
        while self.page < page:
            found = next(self.frames, None)
            if found is None:
                raise ValueError("the video is cut short or damaged")
            self.last, self.page = found, self.page + 1
        if self.last.is_corrupt or stamp not in (None, self.last.pts):
            raise ValueError("the video is damaged at or before this frame")
        return self.last

    def _rewind(self) -> None:
        self.container = _open(self.path)
        self.stream = self.container.streams.video[0]
        self.stream.codec_context.thread_count = 1  # pairs already run in parallel
        self.stream.codec_context.options = {"err_detect": "crccheck+explode"}
        self.frames = self.container.decode(self.stream)
        self.last, self.page = None, -1

    def _seek(self, page: int, stamp: int) -> None:
        """Go to this frame or, failing that, back to the start."""
        try:
            self.container.seek(stamp, stream=self.stream)
            self.frames = self.container.decode(self.stream)
            found = next((one for one in self.frames if one.pts is None or one.pts >= stamp), None)
        except optional("av", "video").FFmpegError:
            found = None
        if found is not None and found.pts == stamp and not found.is_corrupt:
            self.last, self.page = found, page
        else:
            self._rewind()


def _open(path: str) -> Any:
    av = optional("av", "video")
    try:
        container = av.open(f"file:{path}", container_options=_OPTIONS)
    except av.FFmpegError as error:
        raise ValueError("it is damaged, or not an AVI, MP4, MOV or Matroska video") from error
    if not container.streams.video:
        container.close()
        raise ValueError("it holds no video")
    return container


def _deep(form: Any) -> bool:
    return max(component.bits for component in form.components) > 8


def _pixels(frame: Any) -> np.ndarray:
    form, deep = frame.format, _deep(frame.format)
    if form.is_rgb or form.has_palette:
        return frame.to_ndarray(format="rgb48le" if deep else "rgb24")
    if form.is_big_endian or not form.name.startswith(("gray", "yuv")):
        return frame.to_ndarray(format="gray16le" if deep else "gray")
    # The luma as it is stored: FFmpeg's conversion would stretch and round the counts.
    plane, dtype = frame.planes[0], np.dtype("<u2" if deep else "u1")
    if plane.line_size < 0:
        return frame.to_ndarray(format="gray16le" if deep else "gray")
    rows = np.frombuffer(plane, dtype, frame.height * plane.line_size // dtype.itemsize)
    return rows.reshape(frame.height, -1)[:, : frame.width]


def _warn_of_gaps(path: str, steps: np.ndarray) -> None:
    if len(steps) and steps.max() > 1.6 * np.median(steps):
        warn(
            f"{path} is unevenly timed: frames may have been dropped, as after frame "
            f"{steps.argmax()}. A pair across a gap spans more time than the others."
        )
