"""Chunk files with the usual codecs, decoded here and not through zarr.

zarr's event loop and copies add 3 ms to the 4.5 ms that Zstd takes for a megapixel frame, and
0.5 ms to every small chunk. With them a PIV job takes half as long again as from TIFF files.
"""

import os
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from thermopiv.stacks.chunked.slabs import Region

_COMPRESSORS = ("zstd", "blosc", "gzip")  # named alike in format 3 and in numcodecs


class ChunkFiles(NamedTuple):
    array: Any
    folder: str
    compressors: list[Any]  # none or one

    def read(self, region: Region, spare: np.ndarray | None = None) -> np.ndarray:
        """As zarr would. The region starts at the corner of a chunk."""
        chunks = self.array.chunks
        shape = tuple(span.stop - span.start for span in region)
        first = [span.start // size for span, size in zip(region, chunks, strict=True)]
        if shape == chunks:
            return self._chunk(tuple(first), spare)
        pixels = np.empty(shape, self.array.dtype)
        for steps in np.ndindex(*np.ceil(np.divide(shape, chunks)).astype(int)):
            spans = zip(steps, chunks, strict=True)
            part = pixels[*(slice(step * size, (step + 1) * size) for step, size in spans)]
            chunk = self._chunk(tuple(np.add(first, steps).tolist()))
            part[...] = chunk[*map(slice, part.shape)]
        return pixels

    def _chunk(self, place: tuple[int, ...], spare: np.ndarray | None = None) -> np.ndarray:
        array = self.array
        path = os.path.join(self.folder, array.metadata.encode_chunk_key(place))
        # Into NumPy's memory, which has huge pages: a `bytes` takes four times as long to fill.
        try:
            data = np.fromfile(path, np.uint8)
        except FileNotFoundError:
            return np.broadcast_to(np.array(array.fill_value or 0, array.dtype), array.chunks)
        if spare is None or spare.dtype != array.dtype or not spare.flags.c_contiguous:
            spare = np.empty(array.chunks, array.dtype)
        for codec in self.compressors:
            data = _decode(codec, data, spare.reshape(-1).view(np.uint8))
        return np.frombuffer(data, array.dtype).reshape(array.chunks)


def _decode(codec: Any, data: Any, out: np.ndarray) -> Any:
    """As many bytes as `out` has, unless the chunk is damaged."""
    if codec.codec_id == "zstd":  # numcodecs would not tell if it filled only a part of `out`
        return imagecodecs.zstd_decode(data, out=out.data)
    if codec.codec_id != "blosc":
        return codec.decode(data)
    decoded, _, stored = np.frombuffer(data[4:16], "<u4")
    if stored > len(data) or decoded != out.size:  # Blosc trusts its header, and would run over
        raise ValueError("it is cut short")
    return codec.decode(data, out=out)


def chunk_files(array: Any) -> ChunkFiles | None:
    """None unless the array lies in a folder, and its chunks are C-ordered and only compressed."""
    import numcodecs
    from zarr.storage import LocalStore

    if type(array.store) is not LocalStore or array.filters or array.shards:
        return None
    folder = os.path.join(array.store.root, array.path)
    if array.metadata.zarr_format == 2:
        return ChunkFiles(array, folder, list(array.compressors)) if array.order == "C" else None
    serializer, *others = (codec.to_dict() for codec in array.metadata.codecs)
    names = [codec["name"] for codec in others]
    endian = serializer.get("configuration", {}).get("endian", "little")
    plain = serializer["name"] == "bytes" and endian == "little" and array.dtype.str[0] != ">"
    if not (plain and set(names) <= set(_COMPRESSORS) and len(names) <= 1):
        return None
    return ChunkFiles(array, folder, [numcodecs.get_codec({"id": name}) for name in names])
