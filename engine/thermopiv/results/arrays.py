"""The files of the arrays that thermopiv wrote: whether all are there, and removing only those.

zarr reads a lost chunk as the fill value. A finished result stores every chunk, even a blank one,
so here a chunk that is absent has been lost.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

from thermopiv import disk
from thermopiv.errors import Unreachable
from thermopiv.results.place import METADATA, read_attributes

AUXILIARY = "auxiliary"
# Measured floats end in noise: Zstd takes twice as long to save another 1 %.
COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 5}
# One file for each chunk, without two folders above each.
KEY_ENCODING: dict[str, Any] = {"name": "default", "configuration": {"separator": "."}}
_OWN_FILE = re.compile(r"c(\.\d+)*|(c(\.\d+)*|zarr)\.\w+\.partial")  # zarr leaves the latter
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)

Metadata = dict[str, Any]


def metadata(node: Path) -> Metadata:
    """Of a zarr group or array. Empty if it is absent or damaged."""
    try:
        found = json.loads((node / METADATA).read_bytes())
    except (*_ABSENT, ValueError):
        return {}
    except OSError as error:
        raise Unreachable.at(node, error) from error
    return found if isinstance(found, dict) else {}


def is_ours(array: Metadata) -> bool:
    """No other program writes all of this by default."""
    try:
        blosc = array["codecs"][1]
        same = COMPRESSION.items() <= blosc["configuration"].items()
        return same and array["chunk_key_encoding"] == KEY_ENCODING and "dimension_names" in array
    except (LookupError, TypeError, ValueError, AttributeError):
        return False


def listed(result: Path) -> dict[str, Metadata] | None:
    """What the consolidated metadata names. None until a result is laid out."""
    return (metadata(result).get("consolidated_metadata") or {}).get("metadata")


def nodes(result: Path) -> list[str]:
    """The arrays and groups in a result's folder, whoever wrote them."""
    found = [*result.glob(f"*/{METADATA}"), *result.glob(f"{AUXILIARY}/*/{METADATA}")]
    return sorted(file.parent.relative_to(result).as_posix() for file in found)


def own(result: Path) -> dict[str, Metadata]:
    """The result's own arrays by name, but none that a user has put in its folder."""
    if (known := listed(result)) is None:
        known = {name: {} for name in nodes(result)}
    names = (name for name in known if name.rpartition("/")[0] in ("", AUXILIARY))
    found = {name: metadata(result / name) or known[name] for name in names}
    return {name: array for name, array in found.items() if is_ours(array)}


def chunk_keys(array: Metadata) -> Iterator[str]:
    sizes = zip(array["shape"], array["chunk_grid"]["configuration"]["chunk_shape"], strict=True)
    for place in product(*(range(-(-size // max(chunk, 1))) for size, chunk in sizes)):
        yield ".".join(["c", *map(str, place)])


def files(result: Path) -> list[Path]:
    """Of its own arrays, as far as they exist, and without the result's own metadata."""
    found = [result / AUXILIARY / METADATA]
    for name, array in sorted(own(result).items()):
        found += [result / name / key for key in (METADATA, *chunk_keys(array))]
    return [file for file in found if file.exists()]


def is_whole(start: bytes, size: int) -> bool:
    """By the length that Blosc's header, in a chunk's first 16 bytes, promises."""
    promised = int.from_bytes(start[12:16], "little")
    return promised > 0 and size - promised in (0, 4)  # a packed stack adds a checksum


def is_stored(chunk: Path) -> bool:
    try:
        with chunk.open("rb", buffering=0) as file:
            return is_whole(file.read(16), os.fstat(file.fileno()).st_size)
    except _ABSENT:
        return False
    except OSError as error:
        raise Unreachable.at(chunk, error) from error


def lost_files(result: Path) -> list[str]:
    """Those that are missing or cut short. An unfinished result owes only its layout."""
    attrs, arrays = read_attributes(result) or {}, own(result)
    groups = {name.rpartition("/")[0] for name in arrays} - {""}
    lost = [f"{name}/{METADATA}" for name in (*groups, *arrays) if not metadata(result / name)]
    for name, array in arrays.items():
        if array["dimension_names"] == [name] or is_owed(array, attrs):
            keys = (f"{name}/{key}" for key in chunk_keys(array))
            lost += [key for key in keys if not is_stored(result / key)]
    return lost


def complaint(result: Path, lost: Sequence[str]) -> str:
    more = f" and {len(lost) - 1} more files are" if len(lost) > 1 else " is"
    return (
        f"{result} is damaged: {lost[0]}{more} missing or cut short. Copy it again, or run the "
        "command that made it again, which mends it."
    )


def is_owed(array: Metadata, attrs: Mapping[str, Any]) -> bool:
    """Whether every chunk of this array must be there."""
    # Release 0.1.0 wrote no profiles where it had no h, or where their fit had failed.
    unfitted = attrs.get("thermopiv_kind") == "heat" and (
        "inverse_failure" in attrs or not attrs.get("valid_share")
    )
    return bool(attrs.get("complete")) and not (unfitted and len(array["shape"]) == 1)


def remove(array: Path) -> None:
    """Its metadata goes last, so that a half-removed array is still known for one of ours."""
    if array.is_dir():
        for file in array.iterdir():
            if _OWN_FILE.fullmatch(file.name):
                file.unlink()
        remove_node(array)


def remove_node(folder: Path) -> None:
    """The metadata, and the folder unless something else is in it."""
    (folder / METADATA).unlink(missing_ok=True)
    with suppress(OSError):
        disk.remove_if_empty(folder)
