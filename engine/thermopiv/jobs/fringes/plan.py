"""The plan of a fringes job. Making it includes reading one image."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from thermopiv.errors import InputError, Unreachable
from thermopiv.execution.resume import Layout, Run
from thermopiv.execution.runner import Batch, Task, split
from thermopiv.interferometry.comparisons import comparisons
from thermopiv.interferometry.image import doubt_of_several, read_image
from thermopiv.jobs.fringes import report, tasks
from thermopiv.jobs.fringes.settings import Settings
from thermopiv.jobs.fringes.tasks import AVERAGES, LINES, WITH_SPREAD, FringesSummary, ImageFlag
from thermopiv.jobs.protocol import Picture, Plan, lost
from thermopiv.report import figures, files
from thermopiv.results import Recipe, Variable, digest
from thermopiv.stacks import Stack, UnreadableFrame, open_stack
from thermopiv.stacks.names import some
from thermopiv.stacks.opening import open_without
from thermopiv.stacks.pooling import warn_if_pooled
from thermopiv.stacks.stack import size_text

_CHECKPOINT_SECONDS = 5.0
_BYTES_A_PIXEL = 32  # that a task holds for each image of its batch


def plan(job: Settings) -> Plan:
    picture = files.beside(job.output, "-detected.png")
    others = [os.path.abspath(job.carrier_reference)] if job.carrier_reference else []
    ours = [os.path.abspath(picture)] if files.is_marked(picture, figures.MARK) else []
    stack = open_without(job.inputs, [*others, *ours])
    if os.path.realpath(picture) in map(os.path.realpath, [*stack.files, *others]):
        raise InputError(f"The picture would replace the input {picture}. Choose another output.")
    files.check_file(picture, figures.MARK, job.overwrite)  # before the slow search for fringes
    warn_if_pooled(stack.names)
    reference = _reference(job.carrier_reference, stack) if job.carrier_reference else None
    # The first image with fringes settles the wall's side, and is the one shown.
    shown, first = _first_with_fringes(job, stack, reference)
    batches = split(len(stack), _BYTES_A_PIXEL * first["temperature"].size)

    def work(run: Run) -> dict[str, Any]:
        run.store.save_auxiliary("shown_image", stack[shown], ("y", "x"))
        for name in ("fringe_position", "fringe_order"):
            # One column more, since zarr has no chunks of no size.
            padded = np.pad(first[name].values, ((0, 0), (0, 1)), constant_values=np.nan)
            run.store.save_auxiliary(name, padded, ("line", "fringe"))
        if reference is not None:
            run.store.save_auxiliary("carrier_reference", reference, ("y", "x"))
        optics = job.optics().replace(wall=first.attrs["wall"])
        context = tasks.FringesContext(
            run.ticket, optics, reference is not None, first.sizes["line"], bool(job.channel_gap)
        )

        def task_for(batch: Batch) -> Task[FringesSummary]:
            images = stack.take(range(batch.start, batch.stop))
            return partial(tasks.read_batch, context, images, batch.start)

        fills = ["temperature", "flag", *LINES, *AVERAGES]
        total = run.stage(
            "Images", "images", batches, task_for, FringesSummary, fills, _CHECKPOINT_SECONDS
        )
        return _sum_up(job, stack, total, run)

    def doubts(data: xr.Dataset) -> list[str]:
        reasons = dict(zip(data.lost_images, data.lost_reasons, strict=True))
        return data.attrs.get("fringe_doubts", []) + lost(reasons, len(stack), "image")

    ignored = f"; not used: {some(stack.ignored)}" if stack.ignored else ""
    layout = _layout(job, stack, shown, first, len(batches[0]))
    return Plan(
        notes=[
            f"Images: {len(stack)} of {size_text(stack.shape)}{ignored}",
            *stack.notes,
            f"Wall: at the {first.attrs['wall']}, as {'found' if job.wall == 'auto' else 'given'}",
        ],
        disk_bytes=layout.bytes,
        recipe=Recipe.of(stack, job.decisive(), {"carrier reference": digest(reference)}),
        layout=layout,
        work=work,
        doubts=doubts,
        unread=partial(_unread, stack),
        pictures=[Picture("Picture", picture, report.detected)],
    )


def _unread(stack: Stack, attrs: Mapping[str, Any]) -> list[Stack]:
    """An image that was read but had no fringes is named at the start of its reason."""
    reasons = zip(attrs.get("lost_images", ()), attrs.get("lost_reasons", ()), strict=True)
    return [
        stack.take([index])
        for index, why in reasons
        if index < len(stack) and not why.startswith(f"{stack.names[index]}: ")
    ]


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
    job: Settings, stack: Stack, reference: np.ndarray | None
) -> tuple[int, xr.Dataset]:
    settings, unreadable, fringeless = job.optics(), [], []
    for index, name in enumerate(stack.names):
        try:
            return index, read_image(stack[index], settings, reference)
        except UnreadableFrame as error:
            unreadable.append(str(error))
        except Unreachable:
            raise
        except InputError as error:
            fringeless.append(f"{name}: {job.reword(str(error))}")
    cause = (fringeless or unreadable)[0]
    if len(stack) > 1:
        cause = f"None of the {len(stack)} images has fringes that can be read.\n{cause}"
    raise InputError(cause)


def _layout(job: Settings, stack: Stack, index: int, first: xr.Dataset, chunk: int) -> Layout:
    variables = {}
    for name in ("temperature", *LINES, *AVERAGES):
        one = first[AVERAGES.get(name, name)]
        dims, units, meaning = tuple(map(str, one.dims)), one.units, one.long_name
        variables[name] = Variable(("image", *dims), "f4", one.attrs)
        if name in WITH_SPREAD:
            for prefix, what in (("mean", "mean"), ("std", "standard deviation")):
                described = {"units": units, "long_name": f"{meaning}, {what} over the images"}
                variables[f"{prefix}_{name}"] = Variable(dims, "f8", described)
    flag = dict(first["flag"].attrs)
    flag["flag_masks"] = [*flag["flag_masks"], *map(int, ImageFlag)]
    flag["flag_meanings"] += "".join(f" {str(bit.name).lower()}" for bit in ImageFlag)
    variables["flag"] = Variable(("image", "line"), "u1", flag, int(ImageFlag.UNREADABLE))
    counted = {"units": "1", "long_name": "images in which the line was read"}
    variables["count"] = Variable(("line",), "i8", counted)

    coordinates = {dim: (first[dim].values, first[dim].attrs) for dim in ("y", "x", "line")}
    coordinates["image"] = (np.arange(len(stack)), {"units": "1"})
    attrs = {
        **{name: first.attrs[name] for name in ("wall", "route", "fluid_conductivity", "length")},
        **comparisons(dict(job)),
        "image_shape": list(stack.shape),
        "y_direction": "down",
        "shown_image": index,
        "shown_name": stack.names[index],
    }
    return Layout(coordinates, variables, {"image": chunk}, attrs)


def _sum_up(job: Settings, stack: Stack, total: FringesSummary, run: Run) -> dict[str, Any]:
    store = run.store
    for name, moments in total.moments.items():
        spread = np.sqrt(moments.covariance(name, name))
        store.write({f"mean_{name}": moments.mean(name), f"std_{name}": spread})
    store.write({"count": total.moments["h"].count})
    unreadable = store.read("flag")[:, 0] == ImageFlag.UNREADABLE
    return {
        "typical_h": float(np.nanmedian(np.abs(total.moments["h"].mean("h")))),  # for `converge`
        "fringe_doubts": [job.reword(one) for one in doubt_of_several(total.doubts, len(stack))],
        "lost_images": list(total.lost),
        "lost_reasons": [
            why if unreadable[index] else f"{stack.names[index]}: {job.reword(why)}"
            for index, why in total.lost.items()
        ],
    }
