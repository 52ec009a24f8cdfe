"""The fringes job: from interferograms to a stored result, with a picture to check it by."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dask.utils import format_bytes

from thermopiv.errors import ThermopivWarning
from thermopiv.jobs.fringes_comparison import comparisons
from thermopiv.jobs.fringes_job import FringesJob
from thermopiv.jobs.fringes_plan import Plan, make_plan, picture_path
from thermopiv.jobs.fringes_task import (
    AVERAGES,
    LINES,
    WITH_SPREAD,
    FringesContext,
    FringesSummary,
    ImageFlag,
    read_batch,
)
from thermopiv.jobs.resume import Layout, Run, produce
from thermopiv.jobs.runner import Batch, Executor, Observer, Task, split
from thermopiv.report import files
from thermopiv.report import fringes as report
from thermopiv.results import Variable
from thermopiv.results.opening import open_result
from thermopiv.stacks.names import some
from thermopiv.stacks.stack import size_text

_LISTED = 5
_CHECKPOINT_SECONDS = 5.0
_BYTES_A_PIXEL = 32  # that a task holds for each image of its batch


def preview_fringes(job: FringesJob, overwrite: bool) -> str:
    """Checks everything and writes nothing."""
    plan = make_plan(job, overwrite)
    size = (4 * len(plan.stack) + 40) * plan.first["temperature"].size
    return f"{_found(plan)}\nDisk: at most {format_bytes(size)} in {job.output}"


def run_fringes(job: FringesJob, *, overwrite: bool, executor: Executor, observer: Observer) -> str:
    """Gives the summary."""
    plan = make_plan(job, overwrite)
    observer.note(_found(plan))
    batches = split(len(plan.stack), _BYTES_A_PIXEL * plan.first["temperature"].size)
    done = produce(
        job.output,
        plan.recipe,
        _layout(plan, len(batches[0])),
        partial(_work, plan, batches),
        overwrite=overwrite,
        executor=executor,
        observer=observer,
    )
    _warn(done.attrs, len(plan.stack))
    picture = picture_path(job.output)
    with open_result(job.output) as data:
        files.write_file(picture, report.detected(job.output, data))
        blocks = [report.facts(data), *report.comparisons(data).values()]
        notes = report.caveats(data)
    blocks.append({"Picture": str(picture), "Result": str(job.output)})
    width = max(len(name) for block in blocks for name in block) + 3
    texts = ["\n".join(f"{k + ':':<{width}}{v}" for k, v in block.items()) for block in blocks]
    return "\n\n".join([*texts[:-1], *notes, texts[-1]])


def _found(plan: Plan) -> str:
    stack, attrs = plan.stack, plan.first.attrs
    ignored = f"; not used: {some(stack.ignored)}" if stack.ignored else ""
    origin = "as found" if plan.job.settings().wall == "auto" else "as given"
    return (
        f"Images: {len(stack)} of {size_text(stack.shape)}{ignored}\n"
        f"Wall: at the {attrs['wall']}, {origin}"
    )


def _layout(plan: Plan, chunk: int) -> Layout:
    first, variables = plan.first, {}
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
    coordinates["image"] = (np.arange(len(plan.stack)), {"units": "1"})
    values = plan.job.values
    attrs = {
        "settings": {k: str(v.absolute()) if isinstance(v, Path) else v for k, v in values.items()},
        **{name: first.attrs[name] for name in ("wall", "route", "fluid_conductivity", "length")},
        **comparisons(values),
        "image_shape": list(plan.stack.shape),
        "y_direction": "down",
        "shown_image": plan.index,
        "shown_name": plan.stack.names[plan.index],
    }
    return Layout(coordinates, variables, {"image": chunk}, attrs)


def _work(plan: Plan, batches: list[Batch], run: Run) -> dict[str, Any]:
    stack, store, first = plan.stack, run.store, plan.first
    store.save_auxiliary("shown_image", stack[plan.index], ("y", "x"))
    for name in ("fringe_position", "fringe_order"):
        # One column more, since zarr has no chunks of no size.
        padded = np.pad(first[name].values, ((0, 0), (0, 1)), constant_values=np.nan)
        store.save_auxiliary(name, padded, ("line", "fringe"))
    if plan.reference is not None:
        store.save_auxiliary("carrier_reference", plan.reference, ("y", "x"))
    settings = replace(plan.job.settings(), wall=first.attrs["wall"])
    context = FringesContext(
        run.key, run.output, run.drafts, settings, plan.reference is not None, first.sizes["line"]
    )

    def task_for(batch: Batch) -> Task[FringesSummary]:
        return partial(read_batch, context, stack.take(range(batch.start, batch.stop)), batch.start)

    fills = ["temperature", "flag", *LINES, *AVERAGES]
    total = run.stage(
        "Images", "images", batches, task_for, FringesSummary, fills, _CHECKPOINT_SECONDS
    )
    for name, moments in total.moments.items():
        spread = np.sqrt(moments.covariance(name, name))
        store.write({f"mean_{name}": moments.mean(name), f"std_{name}": spread})
    store.write({"count": total.moments["h"].count})
    unreadable = store.read("flag")[:, 0] == ImageFlag.UNREADABLE
    return {
        "typical_h": float(np.nanmedian(np.abs(total.moments["h"].mean("h")))),  # for `converge`
        "lost_images": list(total.lost),
        "lost_reasons": [
            why if unreadable[index] else f"{stack.names[index]}: {plan.job.reword(why)}"
            for index, why in total.lost.items()
        ],
    }


def _warn(attrs: dict[str, Any], count: int) -> None:
    if lost := attrs["lost_images"]:
        listed = zip(lost[:_LISTED], attrs["lost_reasons"], strict=False)
        lines = [f"image {index}: {why}" for index, why in listed]
        if len(lost) > _LISTED:
            lines.append(f"and {len(lost) - _LISTED} more, which `thermopiv report` lists")
        head = (
            f"{len(lost)} of {count} images could not be read. They are flagged, and left out of "
            "the statistics."
        )
        warnings.warn("\n  ".join([head, *lines]), ThermopivWarning, stacklevel=3)
