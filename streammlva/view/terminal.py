"""A compact live display on a terminal, and plain lines anywhere else."""

import colorsys
import math
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import islice

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from streammlva.stream.events import Embedding, End, Event, Status
from streammlva.view.cards import Card, Cards, Condition
from streammlva.view.document import DISCLAIMER
from streammlva.view.history import clock

LINE_EVERY_S = 5.0
_FRAMES_PER_S = 5
_WIDTH = 80
_SCATTER_ROWS = 8
_SCATTER_WINDOWS = 250
_SPARK_LENGTH = 44
# A steady heart should look steady, so jitter of a few bpm must not fill the bars.
_SPARK_RANGE_BPM = 20
_STYLES = {
    "good": "bold green",
    "waiting": "bold bright_white on blue",
    "warning": "black on yellow",
    "alarm": "bold bright_white on red",
    "ended": "bold",
}
# When not all streams fit, those in trouble are shown.
_URGENCY = ("alarm", "warning", "waiting", "good", "ended")
_BARS = "▁▂▃▄▅▆▇█"
_BRAILLE = 0x2800
# The bit of each dot of a Braille character, by row and column.
_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))


def show(events: Iterable[Event], console: Console | None = None) -> None:
    """Display the events until they run out."""
    console = console or Console()
    if not console.is_terminal or console.is_dumb_terminal or console.options.ascii_only:
        _print_lines(events, console)
        return
    display = _Display(console)
    # Rich draws on a thread of its own, so rates are withdrawn even while no event comes.
    with Live(get_renderable=display.draw, console=console, refresh_per_second=_FRAMES_PER_S):
        for event in events:
            display.add(event)


def _print_lines(events: Iterable[Event], console: Console) -> None:
    """A line when a stream's condition changes, and every few seconds of its time between."""
    cards = Cards()
    printed: dict[str, tuple[str, float]] = {}
    for event in events:
        card = cards.add(event, time.monotonic())
        ending = isinstance(event, Status) and event.state == "ended"
        if ending or not isinstance(event, Status | End):
            continue
        condition = card.condition(time.monotonic())
        news = (condition.headline, event.time_s // LINE_EVERY_S)
        if news != printed.get(event.stream):
            parts = [
                clock(event.time_s),
                event.stream,
                condition.headline,
                *_figures(card, condition),
            ]
            line = "  ".join(filter(None, [*parts, _printable(condition.detail)]))
            encodable = line.encode(console.encoding, "replace").decode(console.encoding)
            console.out(encodable, highlight=False)
        printed[event.stream] = news
        if isinstance(event, End):
            del printed[event.stream]


def _figures(card: Card, condition: Condition) -> list[str]:
    rates = {"fetal": condition.fetal_bpm, "maternal": condition.maternal_bpm}
    figures = [f"{name} {bpm:.0f} bpm" for name, bpm in rates.items() if bpm is not None]
    windows = card.history.counts["windows"]
    return [*figures, f"{windows:,} windows" if windows else ""]


class _Display:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._lock = threading.Lock()
        self._cards = Cards()
        self._recent: deque[Embedding] = deque(maxlen=_SCATTER_WINDOWS)

    def add(self, event: Event) -> None:
        with self._lock:
            card = self._cards.add(event, time.monotonic())
            if isinstance(event, Embedding) and len(self._cards) == 1:
                self._recent.append(event)
            elif not card.history.counts["windows"]:
                self._recent.clear()

    def draw(self) -> RenderableType:
        with self._lock:
            now = time.monotonic()
            title, body = "streammlva", Group(Text("Waiting for a stream"))
            if len(self._cards) == 1:
                ((title, card),) = self._cards.items()
                body = self._stream(card, card.condition(now))
            elif self._cards:
                body = self._overview(now)
        width = min(_WIDTH, self._console.width)
        return Panel(body, title=Text(title), subtitle=DISCLAIMER, width=width, border_style="dim")

    def _stream(self, card: Card, condition: Condition) -> Group:
        counts, status = card.history.counts, card.history.status
        facts = [clock(card.time_s), f"{counts['windows']:,} windows", f"{counts['gaps']:,} gaps"]
        if status and status.model:
            facts.append(f"model {status.model}")
        if self._recent and condition.level in ("good", "warning"):
            facts.append(f"novelty {self._recent[-1].novelty:.1f}")
            if status and status.anomaly is not None:
                facts.append(f"anomaly {status.anomaly:.1f}")
        parts: list[RenderableType] = [Text.assemble(_badge(condition), "  ", "  ".join(facts))]
        if condition.detail:
            parts.append(Text(_printable(condition.detail)))
        if card.has_hearts:
            recent = list(card.recent_fetal_bpm)[-_SPARK_LENGTH:]
            spark = sparkline(recent, _SPARK_RANGE_BPM)
            parts += [
                Text(),
                Text(f" fetal    {_rate(condition.fetal_bpm)} bpm  {spark}", "bold magenta"),
                Text(f" maternal {_rate(condition.maternal_bpm)} bpm", "bold cyan"),
            ]
        if self._recent:
            parts += [Text(), self._scatters()]
        return Group(*parts)

    def _scatters(self) -> Table:
        variables = [("common", [event.common for event in self._recent])]
        for name in self._recent[-1].specific:
            variables.append((name, [event.specific.get(name, []) for event in self._recent]))
        room = (min(_WIDTH, self._console.width) - 4) // (2 * _SCATTER_ROWS + 2)
        table = Table(box=None, expand=True, header_style="dim", padding=0)
        plots = []
        for name, rows in islice(variables, max(1, room)):
            table.add_column(Text(name), justify="center", ratio=1, no_wrap=True)
            points = [(row[0], sum(row[1:2])) for row in rows if row and math.isfinite(sum(row))]
            plots.append(scatter(points, _SCATTER_ROWS))
        table.add_row(*plots)
        return table

    def _overview(self, now: float) -> Group:
        rows = [(name, card, card.condition(now)) for name, card in self._cards.items()]
        rows.sort(key=lambda row: (_URGENCY.index(row[2].level), row[0]))
        room = max(1, self._console.height - 5)
        hearts = any(card.has_hearts for _, card, _ in rows)
        figures = ("fetal", "maternal") if hearts else ("windows",)
        table = Table("stream", "state", "time", *figures, box=None, header_style="dim")
        for name, card, condition in sorted(rows[:room], key=lambda row: row[0]):
            rates = _rate(condition.fetal_bpm), _rate(condition.maternal_bpm)
            values = rates if hearts else (f"{card.history.counts['windows']:,}",)
            table.add_row(Text(name, no_wrap=True), _badge(condition), clock(card.time_s), *values)
        return Group(table, *([f" and {len(rows) - room} more"] if len(rows) > room else []))


def _badge(condition: Condition) -> Text:
    return Text(f" {condition.headline} ", _STYLES[condition.level])


def _printable(text: str) -> str:
    """A channel's label may hold anything, also codes that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in text)


def _rate(bpm: float | None) -> str:
    return "---" if bpm is None else f"{bpm:3.0f}"


def sparkline(values: Sequence[float | None], min_range: float) -> str:
    """One bar a value, over a range of at least `least_range`; None leaves a blank.

    >>> sparkline([140, None, 130, 120], 10)
    '█ ▅▁'
    """
    known = [value for value in values if value is not None]
    if not known:
        return ""
    spread = max(max(known) - min(known), min_range)
    low = (max(known) + min(known) - spread) / 2
    return "".join(
        " " if value is None else _BARS[min(int((value - low) / spread * 8), 7)] for value in values
    )


def scatter(points: Sequence[tuple[float, float]], rows: int) -> Text:
    """A square plot around the origin, twice as many characters wide, coloured by angle."""
    sizes = sorted(max(abs(x), abs(y)) for x, y in points)
    limit = (1.1 * sizes[int(0.98 * len(sizes))] if sizes else 0) or 1.0
    side = 4 * rows
    cells = [[0] * (2 * rows) for _ in range(rows)]
    for x, y in points:
        across, down = (math.floor((value / limit + 1) / 2 * side) for value in (x, -y))
        if 0 <= across < side and 0 <= down < side:
            cells[down // 4][across // 2] |= _DOTS[down % 4][across % 2]
    lines = [
        Text.assemble(
            *(
                (chr(_BRAILLE + dots), _colour(column - rows + 0.5, rows - 2 * row - 1))
                for column, dots in enumerate(line)
            )
        )
        for row, line in enumerate(cells)
    ]
    return Text("\n", no_wrap=True).join(lines)


def _colour(x: float, y: float) -> str:
    shares = colorsys.hls_to_rgb(math.atan2(y, x) / math.tau % 1, 0.5, 0.65)
    return "#" + "".join(f"{round(255 * share):02x}" for share in shares)
