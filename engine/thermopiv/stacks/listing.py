"""From folders, globs and files to an ordered list of image files."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from thermopiv.errors import InputError
from thermopiv.stacks.formats import KNOWN, SUFFIXES
from thermopiv.stacks.names import folder_and_stem, natural_key, some, split_numbers

_CLUTTER = {"thumbs.db", "desktop.ini"}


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
    return matches


def list_images(paths: Sequence[str]) -> Listing:
    """Find the images in or among these absolute paths."""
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
        if name.startswith(".") or name.lower() in _CLUTTER:
            continue
        if name.lower().endswith(SUFFIXES):
            images.append(path)
        else:
            ignored.append(name)
    ignored.sort(key=natural_key)
    if not images:
        cure = f"Give {KNOWN} files, or a stack written by `thermopiv pack`."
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
    return Listing(root, names, ignored)


def _words(name: str) -> tuple[str, ...]:
    return split_numbers("/".join(folder_and_stem(name)))[0]
