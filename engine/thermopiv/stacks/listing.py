"""From folders, globs and files to an ordered list of image files."""

import glob
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from thermopiv.disk import is_clutter
from thermopiv.errors import InputError
from thermopiv.stacks.formats import CONTAINERS, KNOWN, SUFFIXES
from thermopiv.stacks.names import folder_and_stem, natural_key, some, split_numbers
from thermopiv.stacks.sides import are_sides

_MASK = re.compile(r"(?<!no)(?<!un)mask(?!ed)|masque|m[aá]scara|maschera")


class Listing(NamedTuple):
    root: str  # the absolute folder that holds every image
    images: list[str]  # below root, with forward slashes
    ignored: list[str]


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


def list_images(paths: Sequence[str], masks: Collection[str] = ()) -> Listing:
    """Find the frames in or among these absolute paths."""
    found: dict[str, None] = {}  # a set that keeps its order
    subfolders: list[str] = []
    for path in paths:
        if not os.path.isdir(path):
            found[path] = None
            continue
        try:
            with os.scandir(path) as entries:
                for entry in entries:
                    if not entry.is_dir():
                        found[entry.path] = None
                    elif not entry.name.startswith("."):
                        subfolders.append(entry.name)
        except OSError as error:
            raise InputError(f"Cannot list {path}: {error.strerror}. Check access.") from error

    images, ignored = [], []
    for path in found:
        name = path.rpartition(os.sep)[2]
        if name.startswith(".") or is_clutter(name):
            continue
        if name.lower().endswith(SUFFIXES):
            images.append(path)
        else:
            ignored.append(name)
    if litter := _masks_among(images, masks):
        images = [path for path in images if path not in litter]
        ignored += map(os.path.basename, litter)
    # Among a recording's images, a video or an array is a preview or a result.
    strays = {path for path in images if path.lower().endswith(CONTAINERS)}
    stills = [path for path in images if path not in strays]
    if len(stills) > len(strays):
        images = stills
        ignored += map(os.path.basename, strays)
    ignored.sort(key=natural_key)
    if len(paths) == 1 and all(_MASK.search(os.path.basename(p).casefold()) for p in images):
        sides = [(a, b) for a in subfolders[:20] for b in subfolders[:20] if are_sides(a, b)]
        if len(sides) == 1:
            return list_images([os.path.join(paths[0], side) for side in sides[0]], masks)
    if not images:
        cure = f"Give {KNOWN} images, camera files, or a zarr store."
        if subfolders:
            cure = f"Subfolders are not searched: name one of {some(sorted(subfolders))}."
        only = f", only {some(ignored)}" if ignored else ""
        raise InputError(f"No images in {some(paths)}{only}. {cure}")

    root = os.path.commonpath(list({path.rpartition(os.sep)[0] + os.sep for path in images}))
    start = len(os.path.join(root, ""))
    names = [path[start:].replace(os.sep, "/") for path in images]
    # A shell puts 10 before 6, so the order given is no guide. But "before.png after.png" has no
    # other order, and sorting it would reverse the flow.
    if not (len(names) == 2 and list(paths) == images and _words(names[0]) != _words(names[1])):
        names.sort(key=natural_key)
    if len(paths) == 2 and all(map(os.path.isdir, paths)):  # and so it is with two folders
        first, second = (os.path.join(path, "") for path in paths)
        if split_numbers(first)[0] != split_numbers(second)[0]:
            names.sort(key=lambda name: not os.path.join(root, name).startswith(first))
    return Listing(root, names, ignored)


def _masks_among(images: list[str], masks: Collection[str]) -> set[str]:
    """Those given as masks, and those called so, unless the frames themselves are."""
    names = {os.path.basename(path) for path in masks}
    real = set(map(os.path.realpath, masks))
    given = {p for p in images if os.path.basename(p) in names and os.path.realpath(p) in real}
    stems = {p: folder_and_stem(os.path.basename(p))[1] for p in images if p not in given}
    called = {path for path, stem in stems.items() if _MASK.search(stem)}
    if 2 * len(called) > len(stems):
        called = {path for path in called if _MASK.fullmatch(stems[path])}
    litter = given | called
    return litter if len(litter) < len(images) else set()


def _words(name: str) -> tuple[str, ...]:
    return split_numbers("/".join(folder_and_stem(name)))[0]
