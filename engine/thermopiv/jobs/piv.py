"""The PIV job: from image files to a stored result with its statistics."""

import re
import time
import uuid
import warnings
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from thermopiv import backends
from thermopiv.errors import InputError, ThermopivWarning
from thermopiv.jobs import background
from thermopiv.jobs.moments import Moments
from thermopiv.jobs.piv_task import PivContext, PivSummary, blank, correlate_batch
from thermopiv.jobs.resident import release
from thermopiv.jobs.runner import Batch, Executor, Observer, Task, run, split
from thermopiv.jobs.threads import Threads
from thermopiv.results import Store, Variable, check_output, versions
from thermopiv.stacks import Pairs, UnreadableFrame, open_pairs, read_mask
from thermopiv.velocimetry.correlator import Correlator
from thermopiv.velocimetry.selfcheck import choose_backend
from thermopiv.velocimetry.settings import PivSettings

KIND = "piv"
_LISTED = 5  # unreadable pairs that the warning spells out


@dataclass(frozen=True)
class PivJob:
    """Everything that decides what a result holds. Where and how fast it runs is not in here."""

    inputs: tuple[str | Path, ...]
    output: Path
    settings: PivSettings = field(default_factory=PivSettings)
    pairing: str = "ab"
    background: str | None = None  # None: "min" where that is safe
    mask: Path | None = None
    backend: str = "auto"
    reference: Path | None = None  # a finished result of the rig at rest, to subtract
    position: float | None = None  # z of the light sheet: the result's attribute "position"


@dataclass(frozen=True)
class PivPreview:
    pairing: str  # a few lines for the user to check
    pairs: int
    disk_bytes: int  # expected size of the result


@dataclass(frozen=True)
class PivOutcome:
    output: Path
    pairs: int
    seconds: float  # from files to store, with the background pass
    valid_share: float  # of the unmasked vectors in readable pairs
    unreadable: dict[int, str]
    backend: str  # its description
    processed: int  # pairs that this call correlated: 0 if the result was finished already


def preview_piv(job: PivJob) -> PivPreview:
    """What `run_piv` would do. Checks the inputs, mask and settings, and writes nothing."""
    pairs = open_pairs(list(job.inputs), job.pairing)
    mask = read_mask(job.mask, pairs.shape) if job.mask else None
    layout = Correlator(job.settings, pairs.shape, choose_backend(job.backend), mask)
    vector = sum(dtype.itemsize for dtype, _ in layout.variables.values())
    size = len(pairs) * len(layout.x) * len(layout.y) * vector
    return PivPreview(pairs.describe(), len(pairs), size)


def run_piv(
    job: PivJob,
    *,
    overwrite: bool = False,
    executor: Executor | None = None,
    observer: Observer | None = None,
) -> PivOutcome:
    """Check everything, and only then touch the output."""
    executor = executor or Threads(backends.usable_cores())
    observer = observer or Observer()
    check_output(job.output, KIND, overwrite)  # at once: opening thousands of files takes a while
    backend = choose_backend(job.backend)
    pairs = open_pairs(list(job.inputs), job.pairing)
    observer.note(pairs.describe())
    mask = read_mask(job.mask, pairs.shape) if job.mask else None
    layout = Correlator(job.settings, pairs.shape, backend, mask)
    sources = [*map(Path, pairs.stack.files), *([job.mask] if job.mask else [])]
    check_output(job.output, KIND, overwrite, sources)

    started = time.perf_counter()
    _require_a_readable_pair(pairs)
    method, reason = background.choose(job.background, pairs, mask, job.settings.roi)
    observer.note(f"Background: {method} ({reason})")
    batches = split(len(pairs), _pair_bytes(pairs, layout))
    store = Store.create(
        job.output,
        KIND,
        coordinates={"pair": (np.arange(len(pairs)), {"units": "1"}), **layout.coordinates},
        variables=_variables(layout),
        chunks={"pair": len(batches[0])},
        attrs={**layout.attrs, **_provenance(job, pairs, method, reason)},
        overwrite=overwrite,
    )
    if mask is not None:
        store.save_auxiliary("mask", mask, ("row", "column"))
    if method == "min":
        images = background.minimum(pairs, backend.name, batches, executor, observer)
        store.save_auxiliary("background", images, ("exposure", "row", "column"))

    context = PivContext(
        key=uuid.uuid4().hex,
        output=job.output.absolute(),
        settings=job.settings,
        shape=pairs.shape,
        backend=backend.name,
        has_mask=mask is not None,
        has_background=method == "min",
    )
    total = _correlate(context, pairs, batches, executor, observer)
    valid_share = int(total.moments.count.sum()) / max(total.unmasked, 1)
    store.write(_statistics(total.moments))
    store.finish({"valid_share": valid_share, "unreadable_pairs": list(total.unreadable)})
    seconds = time.perf_counter() - started

    _warn_of_unreadable(total.unreadable, len(pairs))
    layout.warn_if_far(total.far_sum / max(len(pairs) - len(total.unreadable), 1))
    return PivOutcome(
        job.output,
        len(pairs),
        seconds,
        valid_share,
        total.unreadable,
        backend.description,
        len(pairs),
    )


def _correlate(
    context: PivContext, pairs: Pairs, batches: list[Batch], executor: Executor, observer: Observer
) -> PivSummary:
    def task_for(batch: Batch) -> Task[PivSummary]:
        return partial(correlate_batch, context, pairs.subset(batch.start, batch.stop), batch.start)

    observer.begin("Vectors", len(pairs), "pairs")
    try:
        return run(task_for, batches, executor, lambda batch, _: observer.advance(len(batch)))
    finally:
        release(context.key)


def _require_a_readable_pair(pairs: Pairs) -> None:
    first = None
    for index in range(len(pairs)):
        try:
            pairs.read(index, index + 1)
            return
        except UnreadableFrame as error:
            first = first or error
    raise InputError(f"No pair can be read. {first}")


def _pair_bytes(pairs: Pairs, layout: Correlator) -> int:
    pixels = 2 * pairs.shape[0] * pairs.shape[1] * np.dtype(pairs.dtype).itemsize
    # At a high overlap the vectors, with their float64 copies, outweigh the pixels.
    return max(pixels, 40 * len(layout.x) * len(layout.y))


def _variables(layout: Correlator) -> dict[str, Variable]:
    variables = {
        name: Variable(("pair", "y", "x"), dtype, attrs, blank(name))
        for name, (dtype, attrs) in layout.variables.items()
    }
    unit = layout.variables["u"][1]["units"]
    for name, long_name, units in (
        ("mean_u", "mean of u", unit),
        ("mean_v", "mean of v", unit),
        ("uu", "variance of u", _squared(unit)),
        ("vv", "variance of v", _squared(unit)),
        ("uv", "covariance of u and v", _squared(unit)),
    ):
        variables[name] = Variable(("y", "x"), np.float64, {"long_name": long_name, "units": units})
    variables["count"] = Variable(
        ("y", "x"), np.int64, {"long_name": "number of valid vectors", "units": "1"}
    )
    return variables


def _squared(unit: str) -> str:
    """Doubles each exponent: m/s gives m2/s2, and m s-1 gives m2 s-2."""
    return re.sub(r"([A-Za-z]+)(-?\d+)?", lambda m: f"{m[1]}{2 * int(m[2] or 1)}", unit)


def _statistics(moments: Moments) -> dict[str, np.ndarray]:
    return {
        "mean_u": moments.mean("u"),
        "mean_v": moments.mean("v"),
        "uu": moments.covariance("u", "u"),
        "vv": moments.covariance("v", "v"),
        "uv": moments.covariance("u", "v"),
        "count": moments.count,
    }


def _provenance(job: PivJob, pairs: Pairs, method: str, reason: str) -> dict[str, Any]:
    return {
        "settings": {
            **asdict(job.settings),
            "pairing": job.pairing,
            "background": method,
            "mask": str(job.mask.absolute()) if job.mask else None,
        },
        "position": job.position,
        "background_reason": reason,
        "versions": versions(),
        "image_shape": list(pairs.shape),
        "input_files": [str(Path(file).absolute()) for file in pairs.stack.files],
    }


def _warn_of_unreadable(faults: dict[int, str], count: int) -> None:
    if not faults:
        return
    lines = [f"  pair {index}: {why}" for index, why in list(faults.items())[:_LISTED]]
    if len(faults) > _LISTED:
        lines.append("  The result's attribute unreadable_pairs lists them all.")
    warnings.warn(
        f"{len(faults)} of {count} pairs could not be read. They are flagged, and left out of "
        "the statistics.\n" + "\n".join(lines),
        ThermopivWarning,
        stacklevel=3,
    )
