"""The life of any stored job: lock, create or continue, checkpoint, stop, finish.

A job gives `produce` its recipe, its layout and a function that does the work:

    def work(run: Run) -> dict[str, Any]:
        total = run.stage("Frames", "frames", batches, task_for, FrameSummary, fills=["heat"])
        run.store.write({"mean": total.mean})
        return {"valid_share": total.valid_share}

`work` is called from its beginning on every rerun, and each stage skips what is done. Tasks write
through `Store(run.output, run.drafts)`.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from thermopiv import __version__
from thermopiv.errors import InputError
from thermopiv.jobs import runner
from thermopiv.jobs.resident import release
from thermopiv.jobs.runner import Batch, Executor, Observer, S, Task
from thermopiv.jobs.stopping import Stopped, postponing, stop_on_signals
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


@dataclass(frozen=True)
class Layout:
    """A new result's arrays and attributes, as `Store.create` takes them."""

    coordinates: Mapping[str, tuple[np.ndarray, Mapping[str, Any]]]
    variables: Mapping[str, Variable]
    chunks: Mapping[str, int]
    attrs: Mapping[str, Any]


class Run:
    """One process's turn at a result."""

    def __init__(self, store: Store, drafts: Path, executor: Executor, observer: Observer) -> None:
        self.store, self.output, self.drafts = store, store.path.absolute(), drafts
        self.key = drafts.name  # for `resident`
        self.processed: dict[str, int] = {}  # items of each stage that were left to do
        self._executor, self._observer = executor, observer

    def stage(
        self,
        name: str,
        unit: str,
        batches: Sequence[Batch],
        task_for: Callable[[Batch], Task[S]],
        summary: type[S],
        fills: Sequence[str] = (),
        checkpoint_seconds: float = 0.0,
    ) -> S:
        """The merged summary of all batches, of which only the unfinished ones are run.

        `fills` are the arrays that the tasks write. A checkpoint follows every batch, unless the
        summary is so large that `checkpoint_seconds` should pass between two.
        """
        count = batches[-1].stop
        done, total = checkpoints.load(self.store, name, summary)
        if done and not (
            any(batch.stop == done for batch in batches) and self.store.holds(fills, done)
        ):
            self._observer.note(f"{name}: some of the stored work is lost, so it is done again")
            done, total = 0, None
        if done:
            self._observer.note(f"{name}: {done} of {count} {unit} were done by an earlier run")
        saved = time.monotonic()

        def merged(batch: Batch, so_far: S) -> None:
            nonlocal saved
            if batch.stop == count or time.monotonic() - saved >= checkpoint_seconds:
                checkpoints.save(self.store, name, batch.stop, so_far)
                saved = time.monotonic()
            self._observer.advance(len(batch))

        self.processed[name] = count - done
        if done < count:
            self._observer.begin(name, count - done, unit)
        left = [batch for batch in batches if batch.start >= done]
        with postponing(False):
            return runner.run(task_for, left, self._executor, merged, total)


@dataclass(frozen=True)
class Produced:
    attrs: dict[str, Any]  # of the finished result
    processed: dict[str, int]  # as in Run; empty if the result was finished already


def check_place(output: Path, kind: str, overwrite: bool, inputs: Sequence[str] = ()) -> None:
    """Refuse an output that can be neither made nor continued. Cheap without `inputs`."""
    stored = read_attributes(output) or {}
    if overwrite or stored.get("thermopiv_kind") != kind:
        check_output(output, kind, overwrite, map(Path, inputs))
    elif not stored.get("complete"):
        check_output(output, kind, overwrite=True)


def earlier_work(output: Path, recipe: Recipe, overwrite: bool) -> dict[str, Any] | None:
    """The attributes of this same job's result, finished or not. Any other job's is refused."""
    check_place(output, recipe.kind, overwrite, recipe.inputs)
    stored = read_attributes(output)
    if overwrite or stored is None or not (stored.get("complete") or is_laid_out(output)):
        return None
    differences = recipe.differences(stored)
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
    recipe: Recipe,
    layout: Layout,
    work: Callable[[Run], Mapping[str, Any]],
    *,
    overwrite: bool,
    executor: Executor,
    observer: Observer,
) -> Produced:
    """Bring the result at `output` to its end. `work` returns the last of its attributes."""
    stored = earlier_work(output, recipe, overwrite)
    if stored and stored["complete"] and not (output / WORK_FOLDER).exists():
        return Produced(stored, {})
    store = None
    try:
        with stop_on_signals(), locked(output, observer.note) as drafts, postponing(True):
            stored = earlier_work(output, recipe, overwrite)  # it may have changed until now
            store = Store(output, drafts) if stored else _create(output, recipe, layout, drafts)
            run = Run(store, drafts, executor, observer)
            try:
                if not (stored and stored["complete"]):
                    store.finish(work(run))
            finally:
                release(run.key)
            checkpoints.clear(store)
            return Produced(read_attributes(output) or {}, run.processed)
    except KeyboardInterrupt:
        if (read_attributes(output) or {}).get("complete"):
            raise
        without = " without --overwrite" if overwrite and store else ""
        raise Stopped(
            f"Stopped, and {output} is unfinished. "
            f"To continue, run the same command again{without}."
        ) from None


def _create(output: Path, recipe: Recipe, layout: Layout, drafts: Path) -> Store:
    return Store.create(
        output,
        recipe.kind,
        coordinates=layout.coordinates,
        variables=layout.variables,
        chunks=layout.chunks,
        attrs={**layout.attrs, "versions": versions(), **recipe.attrs},
        overwrite=True,
        drafts=drafts,
    )
