"""Writing a stack as lossless zarr."""

import os
import re
import shutil
import tempfile
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from thermopiv import disk
from thermopiv.errors import InputError, ThermopivError
from thermopiv.stacks.formats import cause
from thermopiv.stacks.limits import usable_cores
from thermopiv.stacks.opening import Inputs, open_stack
from thermopiv.stacks.packed import (
    ARRAY,
    FORMAT_VERSION,
    KIND,
    PackedStack,
    chunk_path,
    open_packed,
    root_attributes,
)
from thermopiv.stacks.pooling import first_exposures, warn_if_pooled
from thermopiv.stacks.stack import Stack

_BYTES_IN_FLIGHT = 2**30
_COMPARED = 16  # frames that tell one recording from another with the same names
_OWN_FILE = re.compile(r"zarr\.json|c\.\d+\.0\.0")


def pack(
    stack: Inputs,
    output: str | os.PathLike[str],
    overwrite: bool = False,
    progress: Callable[[int], object] | None = None,
) -> Stack:
    """Write every frame and its name to a zarr stack, and return that stack.

    `output` appears, or is replaced, only once the new stack is whole. `progress` is called in
    the calling thread with the number of frames finished since its last call.
    """
    stack = open_stack(stack)
    warn_if_pooled(first_exposures(stack.names), strays=False)
    target = Path(output).expanduser().resolve()
    draft = target.parent / f"{target.name}.partial"
    try:
        overwrite = overwrite or _is_damaged_copy(target, stack)
        _check_free(target, stack, overwrite)
        _check_free(draft, stack, overwrite=root_attributes(str(draft)).get("complete") is False)
        if draft.exists():
            shutil.rmtree(draft)
        try:
            _write(stack, draft, progress)
            _check_free(target, stack, overwrite)  # packing can take long enough for it to change
            _replace(target, draft)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise ThermopivError(
            f"Cannot write {target}: {cause(error)}. Check free space and access, and pack again."
        ) from error
    return open_packed(str(target))


def _check_free(path: Path, stack: Stack, overwrite: bool) -> None:
    if not os.path.lexists(path):
        return
    if path.is_dir() and not disk.entries(path):
        return
    ours = root_attributes(str(path)).get("thermopiv_kind") == KIND
    if ours and any(Path(file).resolve().is_relative_to(path) for file in stack.files):
        raise InputError(f"{path} is the input, or holds it. Choose another output.")
    if not ours or any(
        entry.name not in (ARRAY, "zarr.json") and not entry.name.startswith(".")
        for entry in disk.entries(path)
    ):
        raise InputError(
            f"{path} holds something other than a thermopiv stack, and is never replaced. "
            "Choose another output."
        )
    if not overwrite:
        raise InputError(
            f"{path} already holds a stack. Pass --overwrite to replace it, or choose another "
            "output."
        )


def _is_damaged_copy(path: Path, stack: Stack) -> bool:
    """Whether `path` has lost frames, and those that it still has are this stack's."""
    attributes = root_attributes(str(path))
    if attributes.get("frame_names") != list(stack.names) or str(path) in stack.files:
        return False
    frames = range(len(stack))
    packed = PackedStack(stack.shape, stack.dtype, stack.names, (), str(path), frames)
    kept = [index for index in frames if packed.holds(index)]
    if len(kept) == len(stack) and (path / ARRAY / "zarr.json").exists():
        return False
    if not kept:  # all are lost, or of another size
        return not any((path / ARRAY).glob("c.*"))
    compared = kept[:: len(kept) // _COMPARED + 1]
    return all(np.array_equal(packed[i], stack[i], equal_nan=True) for i in compared)


def _write(stack: Stack, draft: Path, progress: Callable[[int], object] | None) -> None:
    import zarr  # slow to import, and reading does without it
    from numcodecs import CRC32C, Blosc
    from zarr.codecs import BloscCodec, Crc32cCodec

    attributes: dict[str, Any] = {
        "thermopiv_kind": KIND,
        "format_version": FORMAT_VERSION,
        "complete": False,
        "frame_names": list(stack.names),
        "ignored_files": list(stack.ignored),
        "frame_interval": stack.frame_interval and float(stack.frame_interval),
        "pulse_interval": stack.pulse_interval and float(stack.pulse_interval),
    }
    metadata: dict[str, Any] = {}  # saved here, since zarr gives up on a file that is busy
    store = zarr.storage.MemoryStore(metadata)

    def save(key: str) -> None:
        (file := draft / key).parent.mkdir(parents=True, exist_ok=True)
        disk.replace_file(file, metadata[key].to_bytes(), draft / ".partial", durable=True)

    group = zarr.create_group(store, zarr_format=3, attributes=attributes)
    group.create_array(
        ARRAY,
        shape=(len(stack), *stack.shape),
        chunks=(1, *stack.shape),
        dtype=stack.dtype,
        fill_value=float("nan") if stack.dtype.kind == "f" else 0,
        compressors=[BloscCodec(cname="lz4", clevel=5, shuffle="bitshuffle"), Crc32cCodec()],
        # One file for each frame, without two folders above each.
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=("frame", "y", "x"),
    )
    save("zarr.json")
    save(f"{ARRAY}/zarr.json")
    # On particle images Zstd saves 5 % more, and takes three times as long to read.
    blosc = Blosc("lz4", clevel=5, shuffle=Blosc.BITSHUFFLE)

    def write_frame(index: int) -> None:
        data = CRC32C().encode(blosc.encode(stack[index]))
        with open(chunk_path(str(draft), index), "wb") as file:
            file.write(data)

    _for_each_frame(write_frame, stack, progress or (lambda _: None))
    disk.force([*(draft / ARRAY).iterdir(), draft / ARRAY])
    group.attrs["complete"] = True
    with warnings.catch_warnings():
        # xarray warns without consolidated metadata, and zarr warns that it is an extension.
        warnings.filterwarnings("ignore", message="Consolidated metadata")
        zarr.consolidate_metadata(store)
    save("zarr.json")


def _for_each_frame(
    work: Callable[[int], None], stack: Stack, progress: Callable[[int], object]
) -> None:
    # A worker holds a frame, its compressed form and a copy of that with the checksum.
    held = 3 * stack.shape[0] * stack.shape[1] * stack.dtype.itemsize
    workers = max(1, min(usable_cores(), _BYTES_IN_FLIGHT // held))
    pending: deque[Future[None]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for index in range(len(stack)):
            pending.append(pool.submit(work, index))
            while len(pending) > (4 * workers if index + 1 < len(stack) else 0):
                pending.popleft().result()
                progress(1)
    finally:
        pool.shutdown(cancel_futures=True)


def _replace(target: Path, draft: Path) -> None:
    if not target.exists():
        disk.move(draft, target)
    else:
        # Deleting in place could be interrupted, and leave half a stack that claims to be whole.
        aside = Path(tempfile.mkdtemp(prefix=f"{target.name}.old-", dir=target.parent))
        old = disk.move(target, aside / target.name)
        try:
            disk.move(draft, target)
        except OSError:
            disk.move(old, target)
            aside.rmdir()
            raise
        for folder in filter(Path.is_dir, (old, old / ARRAY)):
            for entry in disk.entries(folder):
                if entry != old / ARRAY and not _OWN_FILE.fullmatch(entry.name):
                    disk.move(entry, target / entry.relative_to(old))  # the user's
        shutil.rmtree(aside, ignore_errors=True)
    disk.force([target.parent])
