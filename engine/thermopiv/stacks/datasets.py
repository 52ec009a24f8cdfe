"""Files of which the user names a part: `run.h5::images`, `foil.mat::hot`, `a.tif::channel=2`."""

import glob
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from thermopiv.errors import InputError
from thermopiv.stacks.files import open_files
from thermopiv.stacks.formats import hdf5, matlab
from thermopiv.stacks.listing import expand, list_frames
from thermopiv.stacks.packed import is_zarr
from thermopiv.stacks.stack import Stack

_NAMED = re.compile(r"(.+)::(.+)", re.S)
_WITH_PARTS = (*hdf5.SUFFIXES, *matlab.SUFFIXES, ".tif", ".tiff")


def open_named_dataset(given: Sequence[str], masks: Collection[str] = ()) -> Stack | None:
    """None unless these inputs name such a part."""
    named = [m for item in given if not os.path.lexists(item) and (m := _NAMED.fullmatch(item))]
    paths = [path for match in named for path in expand(match[1])]
    if not any(map(_may_have_parts, paths)) or any(map(is_zarr, paths)):
        return None
    parts = {match[2].replace("\\", "/").strip("/") for match in named}
    if len(named) < len(given) or len(parts) > 1:
        raise InputError(f"{named[0][0]} names a dataset. Name the same one in every input.")
    listing = list_frames(paths, masks)
    if not listing.images[0].lower().endswith(_WITH_PARTS):
        return None
    stack = open_files(listing, parts.pop())
    return replace(stack, notes=listing.notes + stack.notes)


def _may_have_parts(path: str) -> bool:
    inside = glob.iglob(os.path.join(glob.escape(path), "*")) if os.path.isdir(path) else [path]
    return any(file.lower().endswith(_WITH_PARTS) for file in inside)
