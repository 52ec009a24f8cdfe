"""How a job is going: a bar on a terminal, and an occasional plain line in a log."""

import sys
import time
from typing import Any, Self

import click

from thermopiv.jobs.runner import Observer

LINE_SECONDS = 10.0


class Display(Observer):
    """Notes go to standard output, and progress to standard error."""

    def __init__(self) -> None:
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close_bar()

    def note(self, text: str) -> None:
        click.echo(text)

    def begin(self, stage: str, total: int, unit: str) -> None:
        self._close_bar()
        self._stage, self._total, self._unit, self._done = stage, total, unit, 0
        self._started = self._last_line = time.monotonic()
        self._bar = _open_bar(stage, total)

    def advance(self, count: int) -> None:
        self._done += count
        now, finished = time.monotonic(), self._done >= self._total
        elapsed = max(now - self._started, 1e-6)
        rate = self._done / elapsed
        clock = (
            f"took {duration(elapsed)}"
            if finished
            else f"{duration((self._total - self._done) / rate)} left"
        )
        status = f"{self._done}/{self._total} {self._unit}, {rate:.1f} {self._unit}/s, {clock}"
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=self._done, status=status)
            if finished:
                self._close_bar()
        elif finished or now - self._last_line >= LINE_SECONDS:
            self._last_line = now
            click.echo(f"{self._stage}: {status}", err=True)

    def _close_bar(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None


def duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def _open_bar(stage: str, total: int) -> Any:
    if not sys.stderr.isatty():
        return None
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    if not console.is_interactive:
        return None
    bar = Progress(
        TextColumn("{task.description:<10}", markup=False),
        BarColumn(bar_width=24),
        TextColumn("{task.fields[status]}", markup=False),
        console=console,
        refresh_per_second=4,
        redirect_stdout=False,
    )
    bar.add_task(stage, total=total, status="")
    bar.start()
    return bar
