"""`thermopiv.run`, and the functions that run a job on arrays."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr

from thermopiv.api import arrays, gpu_results
from thermopiv.api.keywords import takes
from thermopiv.backends.interface import on_host
from thermopiv.execution import progress as displays
from thermopiv.execution.runner import Observer
from thermopiv.jobs import KINDS, protocol
from thermopiv.jobs.loading import load
from thermopiv.jobs.settings import Job
from thermopiv.results.opening import open_lazily, path_of
from thermopiv.stacks import open_stack
from thermopiv.stacks.python_arrays import GpuStack, bare

_NOT_FOR_ARRAYS = ("inputs", "output", "dry_run", "overwrite", "scheduler", "cluster")


def run(
    job: str | os.PathLike[str] | Mapping[str, Any],
    scheduler: Any = None,
    overwrite: bool = False,
    *,
    workers: int | None = None,
    backend: str | None = None,
    dry_run: bool = False,
    progress: bool | None = None,
) -> xr.Dataset | None:
    """Run a job, or continue it where it stopped, as `thermopiv run` does.

    Parameters
    ----------
    job
        A job file, or a dict of the same keys, whose paths start from the working folder.
    scheduler
        A dask `Client`, a scheduler's address or file, or "local". By default, the job's own
        `cluster`, or else threads.
    overwrite
        Start again, replacing an earlier result of this kind.
    workers, backend
        The cores to use, and a back end in place of the job's.
    dry_run
        Check the job, print what it would do, and give None.
    progress
        Show notes, progress and the summary. By default, only in a notebook or a terminal.

    Returns
    -------
    The result, opened lazily. An exchanger's figures are not stored, and come in memory.
    """
    how = Job(scheduler=scheduler, overwrite=overwrite, workers=workers, dry_run=dry_run)
    given = job if isinstance(job, Mapping) else Path(job).expanduser()
    kind, loaded = load(given, how, backend)
    shown = displays.is_watched() if progress is None else progress
    with displays.display() if shown else nullcontext(Observer()) as observer:
        outcome = protocol.run(kind, loaded, observer)
    if shown or outcome.result is None:
        print(outcome.text)
    return open_lazily(outcome.result) if isinstance(outcome.result, Path) else outcome.result


@takes(KINDS["temperature"].Settings, but=_NOT_FOR_ARRAYS)
def temperature(counts: Any, *, keep_on_gpu: bool = False, **keywords: Any) -> xr.Dataset:
    """Turn an infrared camera's counts into kelvin, as `thermopiv temperature` does.

    Parameters
    ----------
    counts
        `(y, x)` or `(frame, y, x)`, or whatever `open_stack` takes. An array carries no constants,
        so it needs a `calibration`: its path, or the dataset that `run` gave. `emissivity` and
        `bad_pixels` may be arrays too.
    keep_on_gpu
        For CuPy `counts`: the result's variables are CuPy arrays on the same GPU.

    Returns
    -------
    `temperature` and `flag` in the shape of the counts, with `mean_temperature`,
    `std_temperature` and `count`. They are in memory; `run` keeps a long recording's on disk.
    """
    home = gpu_results.neighbour(keep_on_gpu, "counts", counts)
    stack = open_stack(counts) if keep_on_gpu else None
    if isinstance(stack, GpuStack) and _is_cuda(keywords.get("backend")):
        result = _kept_temperature(stack, keywords)
    else:
        result = _measure("temperature", counts if stack is None else stack, keywords)
    result = arrays.with_leading(gpu_results.moved(result, home), "frame", counts)
    return result.isel(frame=0, drop=True) if getattr(counts, "ndim", 3) == 2 else result


@takes(KINDS["strain"].Settings, but=_NOT_FOR_ARRAYS)
def strain(frames: Any, **keywords: Any) -> xr.Dataset:
    """Measure strain in images of a speckled specimen, as `thermopiv strain` does.

    Parameters
    ----------
    frames
        `(frame, y, x)`, a list of images, or whatever `open_stack` takes. The first frame is the
        unstrained state. `mask` may be an array too.

    Returns
    -------
    The displacements, strains and `flag` on `(frame, y, x)`, and the extensometer on `frame`.
    """
    return arrays.with_leading(_measure("strain", frames, keywords), "frame", frames)


def _is_cuda(backend: str | None) -> bool:
    from thermopiv.thermography.selfcheck import choose_backend

    return choose_backend(backend or "auto").name == "cuda"


def _kept_temperature(stack: GpuStack, keywords: dict[str, Any]) -> xr.Dataset:
    """The job fills arrays beside the counts, in place of its store's."""
    from thermopiv.backends.cuda import beside
    from thermopiv.jobs.temperature.plan import PER_FRAME

    kept = {
        name: beside.empty(stack.array, stack.array.shape, np.dtype(variable.dtype))
        for name, variable in PER_FRAME.items()
    }
    result = _measure("temperature", replace(stack, kept=kept), keywords)
    return result.assign(
        {name: (one.dims, kept[name], dict(one.attrs)) for name, one in PER_FRAME.items()}
    )


def _measure(kind: str, frames: Any, keywords: dict[str, Any]) -> xr.Dataset:
    """Through a result in a temporary folder, so that it is the very job that the command runs."""
    inputs = frames
    if isinstance(frames, list | tuple) and frames and np.ndim(frames[0]):
        inputs = np.asarray(frames)
    if hasattr(inputs, "dtype"):
        inputs = open_stack(inputs)
    with TemporaryDirectory(prefix="thermopiv-") as folder:
        keys = {name: _as_key(name, value, Path(folder)) for name, value in keywords.items()}
        output = Path(folder, "result.zarr")
        found, job = load({**keys, "kind": kind, "inputs": "frames", "output": output})
        protocol.run(found, job.replace(inputs=inputs))
        result = open_lazily(output).load().drop_encoding()
        result.attrs["settings"] = {
            name: "an array" if str(value).startswith(folder) else value
            for name, value in result.attrs["settings"].items()
        }
    del result.attrs["recipe"]  # there is no stored result to continue
    return result


def _as_key(name: str, value: Any, folder: Path) -> Any:
    """A job knows a result or an image by its path."""
    if isinstance(value, xr.Dataset) and "source" in value.encoding:
        return path_of(value)
    if hasattr(value, "dtype") and np.ndim(value) == 2:
        np.save(file := folder / f"{name}.npy", on_host(bare(value)))
        return file
    return value
