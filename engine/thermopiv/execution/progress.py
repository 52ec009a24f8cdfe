"""How a job is going: a bar on a terminal or in a notebook, and now and then a line in a log."""

import html
import sys
import time
from typing import Any, Self

from thermopiv.execution.runner import Observer

LINE_SECONDS = 10.0
_REDRAW_SECONDS = 0.25


class Display(Observer):
    """Notes go to standard output, and progress to standard error."""

    def __init__(self) -> None:
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close_bar()

    def note(self, text: str) -> None:
        print(text, flush=True)

    def begin(self, stage: str, total: int, unit: str) -> None:
        self._close_bar()
        self._stage, self._total, self._unit, self._done = stage, total, unit, 0
        self._started = self._last_line = time.monotonic()
        self._open(stage, total)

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
        self._show(status, now, finished)

    def _open(self, stage: str, total: int) -> None:
        self._bar = _open_bar(stage, total)

    def _show(self, status: str, now: float, finished: bool) -> None:
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=self._done, status=status)
            if finished:
                self._close_bar()
        elif finished or now - self._last_line >= LINE_SECONDS:
            self._last_line = now
            print(f"{self._stage}: {status}", file=sys.stderr, flush=True)

    def _close_bar(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None


class NotebookDisplay(Display):
    """One line of HTML for each stage, drawn again in its place. It needs no widgets."""

    def _open(self, stage: str, total: int) -> None:
        from IPython.display import display

        self._handle = display(self._line(""), raw=True, display_id=True)

    def _show(self, status: str, now: float, finished: bool) -> None:
        if finished or now - self._last_line >= _REDRAW_SECONDS:
            self._last_line = now
            self._handle.update(self._line(status), raw=True)

    def _line(self, status: str) -> dict[str, str]:
        bar = f'<progress value="{self._done}" max="{self._total}"></progress>'
        shown = f"{html.escape(self._stage)} {bar} {status}"
        return {"text/plain": f"{self._stage}: {status}", "text/html": shown}


def display() -> Display:
    return NotebookDisplay() if _in_notebook() else Display()


def is_watched() -> bool:
    return _in_notebook() or bool(sys.stderr and sys.stderr.isatty())


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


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
        refresh_per_second=1 / _REDRAW_SECONDS,
        redirect_stdout=False,
    )
    bar.add_task(stage, total=total, status="")
    bar.start()
    return bar
