"""HDF5 files whose dataset the user names, as in `run.h5::camera/images`."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from io import BufferedReader

import numpy as np

from thermopiv.errors import InputError
from thermopiv.stacks.files import FileStack, Frame
from thermopiv.stacks.formats import cause, hdf5
from thermopiv.stacks.listing import expand, list_images
from thermopiv.stacks.names import page_names
from thermopiv.stacks.stack import Stack

_NAMED = re.compile(rf"(.*(?:{'|'.join(map(re.escape, hdf5.SUFFIXES))}))::(.+)", re.I | re.S)


@dataclass(frozen=True, repr=False, eq=False)
class DatasetStack(FileStack):
    dataset: str

    @property
    def fingerprint(self) -> str | None:
        return self.dataset.strip("/")

    def _read(self, file: BufferedReader, page: int, bookmark: int, out: np.ndarray) -> np.ndarray:
        return hdf5.read(file, page, bookmark, out, self.dataset)


def open_named_dataset(given: Sequence[str]) -> Stack | None:
    """None unless these inputs name a dataset."""
    named = [match for item in given if (match := _NAMED.fullmatch(item))]
    if not named:
        return None
    if len(named) < len(given) or len({match[2].strip("/") for match in named}) > 1:
        raise InputError(f"{named[0][0]} names a dataset. Name the same one in every input.")
    dataset = named[0][2].replace("\\", "/")
    listing = list_images([path for match in named for path in expand(match[1])])
    names: list[str] = []
    layouts, frames = set(), []
    for image in listing.images:
        path = os.path.join(listing.root, image)
        try:
            with open(path, "rb") as file:
                pages = hdf5.scan(file, dataset).layouts
        except Exception as error:
            raise InputError(f"Cannot read {path}: {cause(error)}.") from error
        layouts.add(pages[0])
        if len(layouts) > 1:
            raise InputError(
                f"The frames of {path} differ in size or bit depth from those of "
                f"{listing.images[0]}. Give one recording at a time."
            )
        names += page_names(image, len(pages))
        frames += [Frame(image, page, 0, 0) for page in range(len(pages))]
    shape, dtype, _ = layouts.pop()
    return DatasetStack(shape, dtype, tuple(names), (), listing.root, tuple(frames), dataset)
