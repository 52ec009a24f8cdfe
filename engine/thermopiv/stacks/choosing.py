"""Which of the files in a folder, or in a list, are the frames."""

import os
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

from thermopiv.stacks import foreign
from thermopiv.stacks.formats import CONTAINERS, SUFFIXES, identify, matlab
from thermopiv.stacks.infrared import flir
from thermopiv.stacks.names import folder_and_stem, split_numbers
from thermopiv.tables.frames import widest_row

Kind = Literal["images", "recordings", "matrices"]

JPEGS = (".jpg", ".jpeg")
MATRICES = (".csv", ".tsv", ".txt", ".asc", ".dat")
MASK = re.compile(r"(?<!no)(?<!un)mask(?!ed)|masque|m[aá]scara|maschera")
_RECORDINGS = (".seq", ".fff", ".ptw")
_OFTEN_EXPORTED = (".csq", ".irb")  # exports that lie beside these are meant instead
_PREVIEWS = (*JPEGS, ".png", ".bmp", *CONTAINERS)
NARROWEST_TEXT = 8  # columns: more than a log or a table of vectors has, fewer than a sensor
_HEAD = 2**16  # bytes of a text file that show what it is
_PROBED = 20  # files that are opened to learn what they are


class Choice(NamedTuple):
    kind: Kind
    files: list[str]


def choose(found: Sequence[str], named: Collection[str], masks: Collection[str]) -> Choice | None:
    """None if none of these is plainly a frame. `named` are those not found in a folder."""
    jpegs = sorted(_ending(found, JPEGS))
    recordings = _ending(found, _RECORDINGS)
    if recordings and not foreign.by_content(min(recordings)):  # NorPix writes .seq too
        return Choice("recordings", recordings + list(filter(flir.is_radiometric, jpegs)))
    exported = _ending(found, _OFTEN_EXPORTED)
    if any(map(flir.is_radiometric, {*jpegs[:3], *jpegs[-1:]})):
        return Choice("recordings", jpegs)
    images = _images(found, masks)
    if exported and len(_ending(images, _PREVIEWS)) == len(images) <= 2 * len(exported):
        images = []
    if images:
        return Choice("images", images)
    texts = _without_masks(_matrices(found, named), masks)
    if texts and len(texts) >= len(exported):
        return Choice("matrices", texts)
    if exported:
        return Choice("recordings", exported)
    # Beside anything else, a .mat holds results or settings.
    if variables := _ending(found, matlab.SUFFIXES):
        return Choice("images", _without_masks(variables, masks))
    return None


def last_resort(found: Sequence[str], named: Collection[str]) -> Choice | None:
    """Images under any other suffix, or else text, whose reader says what is wrong with it."""
    texts = _ending(found, MATRICES)
    others = sorted(set(found) - set(texts))
    if suffixes := {os.path.splitext(path)[1] for path in others[:_PROBED] if _is_image(path)}:
        alike = [path for path in others if os.path.splitext(path)[1] in suffixes]
        return Choice("images", alike if len(suffixes) == 1 else list(filter(_is_image, others)))
    texts = [path for path in texts if path in named] or _ending(texts, (".csv",)) or texts
    return Choice("matrices", texts) if texts else None


def _images(found: Sequence[str], masks: Collection[str]) -> list[str]:
    images = _without_masks(_ending(found, SUFFIXES), masks)
    # Among a recording's images, a video or an array is a preview or a result.
    stills = [path for path in images if not path.lower().endswith(CONTAINERS)]
    return stills if 2 * len(stills) > len(images) else images


def _matrices(found: Sequence[str], named: Collection[str]) -> list[str]:
    """The text files, but for notes and logs. One file speaks for all that are named like it."""
    families: dict[tuple[str, ...], list[str]] = {}
    for path in _ending(found, MATRICES):
        families.setdefault(split_numbers(os.path.basename(path).casefold())[0], []).append(path)
    texts = [
        path
        for family in families.values()
        if len(families) > _PROBED or _is_matrix(min(family)) or _is_matrix(max(family))
        for path in family
    ]
    if tables := _ending(texts, (".csv",)):  # the same frames may be there as .txt too
        return list({*tables, *(path for path in texts if path in named)})
    return texts


def _is_matrix(path: str) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        # Without its zeros, UTF-16 has the digits and separators of any other encoding.
        return widest_row(file.read(_HEAD).replace(b"\0", b"").decode("latin-1")) >= NARROWEST_TEXT
    return False


def _is_image(path: str) -> bool:
    with suppress(OSError, ValueError), open(path, "rb") as file:
        return bool(identify(file).scan(file).layouts)
    return False


def _without_masks(images: list[str], masks: Collection[str]) -> list[str]:
    """Without those given as masks, and those called so, unless the frames themselves are."""
    names = {os.path.basename(path) for path in masks}
    real = set(map(os.path.realpath, masks))
    given = {p for p in images if os.path.basename(p) in names and os.path.realpath(p) in real}
    stems = {p: folder_and_stem(os.path.basename(p))[1] for p in images if p not in given}
    called = {path for path, stem in stems.items() if MASK.search(stem)}
    if 2 * len(called) > len(stems):
        called = {path for path in called if MASK.fullmatch(stems[path])}
    return [path for path in images if path not in given and path not in called] or images


def _ending(files: Sequence[str], suffixes: tuple[str, ...]) -> list[str]:
    return [file for file in files if file.lower().endswith(suffixes)]
