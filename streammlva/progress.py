"""Progress on standard error: a bar on a terminal or in a notebook, and in a log a few lines."""

import logging
import math
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

# Often enough to show life, seldom enough to keep the log of a night's run short.
LINE_EVERY_S = 10.0
# A function's work that ends sooner than this shows no bar.
BAR_AFTER_S = 2.0


@contextmanager
def progress_bar(
    title: str, unit: str, shown: bool | None = None, *, logged: bool = True
) -> Iterator[Callable[[float, float | None], None]]:
    """Gives a function to call with the amount done and the total, if that is known."""
    from tqdm import tqdm

    if shown is None:
        shown = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    text, logged_at = "", time.monotonic()

    def show(done: float, total: float | None) -> None:
        nonlocal text, logged_at
        text = f"{title}: {done:.0f} {unit}"
        if total:
            share = math.floor(min(100.0, 100 * done / total + 0.5))
            text = f"{title}: {share}%, {done:.0f} of {total:.0f} {unit}"
        if shown:
            bar.total = max(round(total), int(done)) if total else None
            bar.update(int(done) - bar.n)
        elif logged and time.monotonic() - logged_at > LINE_EVERY_S:
            logged_at = time.monotonic()
            log.info("%s", text)

    delay_s = 0 if logged else BAR_AFTER_S
    # By itself tqdm shows nothing on a terminal that reports no size.
    columns, rows = shutil.get_terminal_size()
    style = {"ncols": columns - 1, "nrows": rows, "leave": False}
    with tqdm(desc=title, unit=unit, delay=delay_s, disable=not shown, **style) as bar:
        yield show
    if text and logged:
        log.info("%s", text)
