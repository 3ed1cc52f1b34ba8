"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

log = logging.getLogger(__name__)

# Often enough to show life, seldom enough to keep the log of a night's run short.
LINE_EVERY_S = 10.0


@contextmanager
def progress_bar(title: str, unit: str) -> Iterator[Callable[[float, float | None], None]]:
    """Gives a function to call with the amount done and the total, if that is known."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task(title, total=None)
    text, logged_at = "", time.monotonic()

    def show(done: float, total: float | None) -> None:
        nonlocal text, logged_at
        text = f"{title}: {done:.0f} {unit}"
        if total:
            share = math.floor(min(100.0, 100 * done / total + 0.5))
            text = f"{title}: {share}%, {done:.0f} of {total:.0f} {unit}"
        bar.update(task, description=text, completed=done, total=total)
        if bar.disable and time.monotonic() - logged_at > LINE_EVERY_S:
            logged_at = time.monotonic()
            log.info("%s", text)

    with nullcontext() if bar.disable else bar:
        yield show
    if text:
        log.info("%s", text)
