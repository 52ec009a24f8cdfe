"""From folders, globs and files to an ordered list of the files that hold frames."""

import glob
import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from thermopiv.disk import is_clutter
from thermopiv.errors import InputError
from thermopiv.stacks import foreign
from thermopiv.stacks.choosing import MASK, Choice, Kind, choose, last_resort
from thermopiv.stacks.formats import KNOWN
from thermopiv.stacks.names import natural_key, some
from thermopiv.stacks.order import settle
from thermopiv.stacks.sides import are_sides


class Listing(NamedTuple):
    root: str  # the absolute folder that holds every image
    images: list[str]  # below root, with forward slashes
    ignored: list[str]
    kind: Kind
    notes: tuple[str, ...]


def expand(path: str) -> list[str]:
    """The absolute paths that one input stands for."""
    if not path:
        raise InputError("An input path is empty. Give a folder, a glob, files or a zarr stack.")
    path = os.path.abspath(os.path.expanduser(path))
    if os.path.lexists(path):
        return [path]
    # The part that exists is taken literally, so a folder may be called "run [2]".
    base = next((str(parent) for parent in Path(path).parents if os.path.isdir(parent)), "")
    pattern = path[len(base) :]
    if glob.escape(pattern) == pattern:
        raise InputError(f"{path} does not exist. Check the path.")
    matches = glob.glob(glob.escape(base) + pattern, recursive=True)
    if not matches:
        raise InputError(f"No images: nothing matches {path}. Check the pattern.")
    return sorted(matches, key=natural_key)


def list_frames(
    paths: Sequence[str], masks: Collection[str] = (), by_name: bool = False
) -> Listing:
    """Find the frames in or among these absolute paths. `by_name` is as for `order.settle`."""
    found: dict[str, str] = {}  # each file, and the input that gave it
    subfolders: list[str] = []
    for path in paths:
        is_folder = os.path.isdir(path)
        for file in _inside(path, subfolders) if is_folder else [path]:
            name = file.rpartition(os.sep)[2]
            if not (name.startswith(".") or is_clutter(name)):
                found.setdefault(file, os.path.join(path, "") if is_folder else path)
    files, named = list(found), set(paths)
    choice = choose(files, named, masks)
    chosen = choice.files if choice else []
    if len(paths) == 1 and all(MASK.search(os.path.basename(p).casefold()) for p in chosen):
        sides = [(a, b) for a in subfolders[:20] for b in subfolders[:20] if are_sides(a, b)]
        if len(sides) == 1:
            return list_frames([os.path.join(paths[0], side) for side in sides[0]], masks)
    kind, chosen = choice or _in_doubt(paths, sorted(files, key=natural_key), subfolders)

    used = set(chosen)
    ignored = sorted((os.path.basename(f) for f in files if f not in used), key=natural_key)
    root = os.path.commonpath(list({path.rpartition(os.sep)[0] + os.sep for path in chosen}))
    start = len(os.path.join(root, ""))
    names = {path: path[start:].replace(os.sep, "/") for path in chosen}
    chosen = sorted(chosen, key=lambda path: natural_key(names[path]))
    order = settle(list(dict.fromkeys(found[f] for f in files if f in used)), by_name)
    if order.paths:
        rank = {path: place for place, path in enumerate(order.paths)}
        chosen.sort(key=lambda path: rank[found[path]])
    notes = (order.note,) if order.note else ()
    return Listing(root, [names[path] for path in chosen], ignored, kind, notes)


def _inside(folder: str, subfolders: list[str]) -> list[str]:
    """Its files. The names of its folders are added to `subfolders`."""
    try:
        with os.scandir(folder) as found:
            entries = list(found)
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}. Check access.") from error
    subfolders += [one.name for one in entries if one.is_dir() and not one.name.startswith(".")]
    return [one.path for one in entries if not one.is_dir()]


def _in_doubt(paths: Sequence[str], files: list[str], subfolders: list[str]) -> Choice:
    """No file is plainly a frame. Unless one can be tried, say what they are."""
    choice = last_resort([file for file in files if not foreign.by_suffix(file)], set(paths))
    if choice and choice.kind == "images":
        return choice
    foreign.refuse(files, makers_only=bool(choice or subfolders))
    if subfolders and not (choice and choice.files[0].lower().endswith(".csv")):
        raise InputError(
            f"No images lie directly in {some(paths)}. Subfolders are not searched: name one of "
            f"{some(sorted(subfolders, key=natural_key))}."
        )
    if choice:
        return choice
    cure = f"Give {KNOWN} images, camera files, arrays, CSV matrices or a zarr store."
    if not files:
        raise InputError(f"No images: {some(paths)} is empty or hidden. {cure}")
    others = f", nor are the {len(files) - 1} files beside it" if len(files) > 1 else ""
    raise InputError(f"{files[0]} is in no format that thermopiv knows{others}. {cure}")
