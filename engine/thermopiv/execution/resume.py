"""The life of any stored job: lock, create or continue, checkpoint, stop, finish.

A job gives `produce` its recipe, its layout and a function that does the work:

    def work(run: Run) -> dict[str, Any]:
        total = run.stage("Frames", "frames", batches, task_for, FrameSummary, fills=["heat"])
        run.store.write({"mean": total.mean})
        return {"valid_share": total.valid_share}

`work` is called from its beginning on every rerun, and each stage skips what is done. Tasks carry
`run.ticket`, and write through its store.
"""

import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from thermopiv import __version__
from thermopiv.errors import InputError, ThermopivError
from thermopiv.execution import runner
from thermopiv.execution.resident import release
from thermopiv.execution.runner import Batch, Executor, Observer, S, Task
from thermopiv.execution.stopping import Stopped, postponing, stop_on_signals
from thermopiv.results import (
    Recipe,
    Store,
    Variable,
    check_output,
    checkpoints,
    read_attributes,
    versions,
)
from thermopiv.results.lock import locked
from thermopiv.results.place import WORK_FOLDER, is_laid_out

_CHECKPOINT_SECONDS = 2.0  # of work that a killed run loses


@dataclass(frozen=True)
class Layout:
    """A new result's arrays and attributes, as `Store.create` takes them."""

    coordinates: Mapping[str, tuple[np.ndarray, Mapping[str, Any]]]
    variables: Mapping[str, Variable]
    chunks: Mapping[str, int]
    attrs: Mapping[str, Any]

    @property
    def bytes(self) -> int:
        """Of its variables, before compression."""
        sizes = {dim: len(values) for dim, (values, _) in self.coordinates.items()}
        return sum(
            np.dtype(variable.dtype).itemsize * math.prod(sizes[dim] for dim in variable.dims)
            for variable in self.variables.values()
        )


@dataclass(frozen=True)
class Ticket:
    """What a task needs of its run."""

    output: Path
    drafts: Path
    backend: str  # as the result records it

    @property
    def key(self) -> str:
        """For `resident`: it is unique to the run."""
        return self.drafts.name

    def store(self) -> Store:
        return Store(self.output, self.drafts)


class Run:
    """One process's turn at a result."""

    def __init__(
        self, store: Store, ticket: Ticket, executor: Executor, observer: Observer
    ) -> None:
        self.store, self.ticket = store, ticket
        self.processed: dict[str, int] = {}  # items of each stage that were left to do
        self.filled: set[str] = set()  # the arrays that tasks write
        self.executor, self.observer = executor, observer

    def stage(
        self,
        name: str,
        unit: str,
        batches: Sequence[Batch],
        task_for: Callable[[Batch], Task[S]],
        summary: type[S],
        fills: Sequence[str] = (),
        checkpoint_seconds: float = _CHECKPOINT_SECONDS,
        joined: bool = False,
    ) -> S:
        """The merged summary of all batches, of which only the unfinished ones are run.

        `fills` are the arrays that the tasks write. A checkpoint follows the first batch and the
        last, a stop or an error, and otherwise every `checkpoint_seconds`. If `joined`, a task may
        be given several batches as one.
        """
        count = batches[-1].stop
        self.filled.update(fills)
        done, total = checkpoints.load(self.store, name, summary)
        if done and not (
            any(batch.stop == done for batch in batches) and self.store.holds(fills, done)
        ):
            self.observer.note(f"{name}: some of the stored work is lost, so it is done again")
            done, total = 0, None
        if done:
            self.observer.note(f"{name}: {done} of {count} {unit} were done by an earlier run")
        saved = -math.inf

        def save(batch: Batch, so_far: S) -> None:
            nonlocal saved
            checkpoints.save(self.store, name, batch.stop, so_far)
            saved = time.monotonic()

        def stopped(batch: Batch, so_far: S) -> None:
            with suppress(ThermopivError):  # the first error is the one to tell
                save(batch, so_far)

        def merged(batch: Batch, so_far: S) -> None:
            if batch.stop == count or time.monotonic() - saved >= checkpoint_seconds:
                save(batch, so_far)
            self.observer.advance(len(batch))

        self.processed[name] = count - done
        if done < count:
            self.observer.begin(name, count - done, unit)
        tasks = runner.joined(batches) if joined else batches
        left = [Batch(max(task.start, done), task.stop) for task in tasks if task.stop > done]
        with postponing(False):
            return runner.run(task_for, left, self.executor, merged, total, stopped)


def check_place(
    output: Path, kind: str, overwrite: bool, inputs: Iterable[str | Path] = ()
) -> None:
    """Refuse an output that can be neither made nor continued. Cheap without `inputs`."""
    stored = read_attributes(output) or {}
    if overwrite or stored.get("thermopiv_kind") != kind:
        check_output(output, kind, overwrite, inputs)
    elif not stored.get("complete"):
        check_output(output, kind, overwrite=True)


def earlier_work(
    output: Path, kind: str, recipe: Recipe | None, overwrite: bool, excused: Collection[str] = ()
) -> dict[str, Any] | None:
    """The attributes of this same job's result, finished or not. Any other job's is refused."""
    check_place(output, kind, overwrite, recipe.inputs if recipe else ())
    stored = read_attributes(output)
    if overwrite or recipe is None or stored is None:
        return None
    if not (stored.get("complete") or is_laid_out(output)):
        return None
    differences = recipe.differences(stored, output, excused)
    version = stored.get("versions", {}).get("thermopiv")
    if not stored.get("complete") and version != __version__:
        differences.append(f"thermopiv was {version} and is now {__version__}")
    if differences:
        state = "a" if stored.get("complete") else "an unfinished"
        lines = "".join(f"  {difference}\n" for difference in differences)
        raise InputError(
            f"{output} holds {state} result of a different job:\n{lines}"
            "Undo the change, add --overwrite to start again, or choose another output path."
        )
    return stored


def produce(
    output: Path,
    kind: str,
    recipe: Recipe | None,
    layout: Layout,
    work: Callable[[Run], Mapping[str, Any]],
    *,
    overwrite: bool,
    executor: Executor,
    observer: Observer,
    mend: bool = False,
) -> dict[str, int] | None:
    """Bring the result at `output` to its end. `work` returns the last of its attributes.

    Gives `Run.processed`, or None if the result was finished already. `mend` starts again as
    `overwrite` does, though the user has not asked for that.
    """
    typed, overwrite = overwrite, overwrite or mend
    stored = earlier_work(output, kind, recipe, overwrite)
    if stored and stored["complete"] and not (output / WORK_FOLDER).exists():
        return None
    store = None
    try:
        with stop_on_signals(), locked(output, observer.note) as drafts, postponing(True):
            stored = earlier_work(output, kind, recipe, overwrite)  # it may have changed until now
            if stored:
                store = Store(output, drafts)
            else:
                store = _create(output, kind, recipe, layout, drafts)
            ticket = Ticket(output.absolute(), drafts, layout.attrs.get("backend", "auto"))
            run = Run(store, ticket, executor, observer)
            finished = stored and stored["complete"]
            try:
                if not finished:
                    store.finish(work(run), run.filled)
            finally:
                release(ticket.key)
            checkpoints.clear(store)
            return None if finished else run.processed
    except KeyboardInterrupt:
        if (read_attributes(output) or {}).get("complete"):
            raise
        without = " without --overwrite" if typed and store else ""
        raise Stopped(
            f"Stopped, and {output} is unfinished. "
            f"To continue, run the same command again{without}."
        ) from None


def _create(output: Path, kind: str, recipe: Recipe | None, layout: Layout, drafts: Path) -> Store:
    return Store.create(
        output,
        kind,
        coordinates=layout.coordinates,
        variables=layout.variables,
        chunks=layout.chunks,
        attrs={**layout.attrs, "versions": versions(), **(recipe.attrs if recipe else {})},
        overwrite=True,
        drafts=drafts,
    )
