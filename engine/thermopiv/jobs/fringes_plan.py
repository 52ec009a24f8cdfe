"""All that a fringes job checks before any work, which includes reading one image."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from thermopiv.errors import InputError
from thermopiv.interferometry.api import read_image
from thermopiv.jobs.fringes_job import FringesJob
from thermopiv.jobs.fringes_keys import KEYS
from thermopiv.jobs.resume import check_place, earlier_work
from thermopiv.report import figures, files
from thermopiv.results import Recipe, digest
from thermopiv.stacks import Stack, UnreadableFrame, open_stack
from thermopiv.stacks.opening import open_without
from thermopiv.stacks.stack import size_text

KIND = "fringes"


@dataclass(frozen=True)
class Plan:
    job: FringesJob
    stack: Stack
    reference: np.ndarray | None
    recipe: Recipe
    index: int  # of the first image with fringes, which settles the wall's side and is shown
    first: xr.Dataset


def picture_path(output: Path) -> Path:
    return files.beside(output, "-detected.png")


def make_plan(job: FringesJob, overwrite: bool) -> Plan:
    carrier, picture = job.values.get("carrier_reference"), picture_path(job.output)
    others = [os.path.abspath(carrier)] if carrier else []
    check_place(job.output, KIND, overwrite, others)
    ours = [os.path.abspath(picture)] if files.is_marked(picture, figures.MARK) else []
    stack = open_without(list(job.inputs), [*others, *ours])
    if os.path.realpath(picture) in map(os.path.realpath, [*stack.files, *others]):
        raise InputError(f"The picture would replace the input {picture}. Choose another output.")
    files.check_file(picture, figures.MARK, overwrite)
    reference = _reference(carrier, stack) if carrier else None
    settings = {name: job.values.get(name) for name in KEYS if name != "carrier_reference"}
    recipe = Recipe(KIND, settings, stack.files, {"carrier reference": digest(reference)})
    earlier_work(job.output, recipe, overwrite)
    return Plan(job, stack, reference, recipe, *_first_with_fringes(job, stack, reference))


def _reference(path: Path, stack: Stack) -> np.ndarray:
    images = open_stack(path)
    if len(images) != 1:
        raise InputError(f"The carrier reference {path} holds {len(images)} images. Give one.")
    if images.shape != stack.shape:
        raise InputError(
            f"The carrier reference {path} is {size_text(images.shape)}, and the images are "
            f"{size_text(stack.shape)}. Give both from the same camera, cropped alike."
        )
    return images[0]


def _first_with_fringes(
    job: FringesJob, stack: Stack, reference: np.ndarray | None
) -> tuple[int, xr.Dataset]:
    settings, unreadable, fringeless = job.settings(), [], []
    for index, name in enumerate(stack.names):
        try:
            return index, read_image(stack[index], settings, reference)
        except UnreadableFrame as error:
            unreadable.append(str(error))
        except InputError as error:
            fringeless.append(f"{name}: {job.reword(str(error))}")
    head = f"None of the {len(stack)} images has fringes that can be read.\n" * (len(stack) > 1)
    raise InputError(head + (fringeless or unreadable)[0])
