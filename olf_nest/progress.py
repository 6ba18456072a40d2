"""Progress on stderr: bars on a terminal, an occasional line in a log. Off unless asked for."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_LOG_EVERY_S = 20.0
_display: Progress | None = None


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the progress of all work done inside the block."""
    global _display
    if _display is not None:
        yield
        return
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    _display = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    try:
        if console.is_terminal:
            _display.start()
        yield
    finally:
        if console.is_terminal:
            _display.stop()
        _display = None


@contextmanager
def stage(label: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """One step of the work. Yields a function that advances it toward `total`."""
    display = _display
    if display is None:
        yield lambda _: None
        return
    # In a log, only the outermost step speaks, or a long run would write thousands of lines.
    logged = display.disable and not display.tasks
    if logged:
        display.console.print(label)
    task = display.add_task(label, total=total)
    done, last_line = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, last_line
        done += amount
        display.advance(task, amount)
        if logged and total and time.monotonic() - last_line > _LOG_EVERY_S:
            last_line = time.monotonic()
            display.console.print(f"{label}: {done / total:.0%}")

    try:
        yield advance
    finally:
        display.remove_task(task)
