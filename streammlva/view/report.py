"""report.html: one self-contained page on a whole record."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path

import msgspec
import numpy as np

from streammlva.stream.events import Beat, Event, Marker, Status, Waveform
from streammlva.stream.settings import PAPER_HOP_S, Settings
from streammlva.view.comparison import Comparisons, share_range
from streammlva.view.document import DISCLAIMER, document, script_data, static, table_rows, tile
from streammlva.view.excerpts import Excerpts
from streammlva.view.history import StreamHistory, clock
from streammlva.view.items import Piece
from streammlva.view.mean_beat import MeanBeat

# Long enough for several heartbeats, short enough to see the shape of each.
_EXCERPT_S = 8.0
_EXCERPT_WINDOWS = 100
_SENSOR_TILES = 4
# Single samples are drawn as a cloud, which takes this many to show its shape.
_EXCERPT_FRAMES = 2000
# A few spurious beats must not be shown as a heart rate.
_MIN_BEATS_FOR_RATE = 8
# A band that starts above this bends the ST segment.
_ST_LOW_HZ = 1.0
# What a setting of None means, where it does not mean "none".
_UNSET = dict.fromkeys(Settings.CHOSEN, "from the signal") | {
    "picks": "all",
    "look_ahead_s": "default",
}


class Report:
    """Takes a stream's events, waveforms included, in bounded memory; then writes the page.

    `rates`, `labels` and `units` are by sensor, as a recording states them.
    """

    def __init__(
        self,
        title: str,
        settings: Settings,
        *,
        rates: Mapping[str, float] | None = None,
        labels: Mapping[str, Sequence[str]] | None = None,
        units: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self._title, self._settings = title, settings
        self._labels, self._units = labels or {}, units or {}
        hop_s = max(
            [settings.hop_s or PAPER_HOP_S, *(1 / rate_hz for rate_hz in (rates or {}).values())]
        )
        windows = _EXCERPT_FRAMES if settings.window_s == 0 else _EXCERPT_WINDOWS
        self._excerpts = Excerpts(max(_EXCERPT_S, windows * hop_s))
        self._history = StreamHistory(rolling=False)
        self._bpm: dict[str, Counter[int]] = {"fetal": Counter(), "maternal": Counter()}
        self._heart_states: Counter[str] = Counter()
        self._reasons: Counter[str] = Counter()
        self._mean_beat = MeanBeat()
        self._comparisons = Comparisons()
        self._duration_s = 0.0

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            self._history.add(event)
            if isinstance(event, Waveform):
                self._comparisons.add(piece := Piece.of(event))
                self._excerpts.add(piece)
            else:
                self._excerpts.add(event)
            self._mean_beat.add(event)
            self._duration_s = max(self._duration_s, event.time_s)
            if isinstance(event, Beat) and event.bpm is not None:
                self._bpm[event.source][round(event.bpm)] += 1
            elif isinstance(event, Marker):
                self._comparisons.mark(event)
            elif isinstance(event, Status) and event.hearts:
                self._heart_states[event.hearts.state] += 1
                self._reasons.update(filter(None, [event.hearts.reason]))

    def write(self, path: Path) -> None:
        """Call it once, after the last event."""
        self._comparisons.finish()
        settings = msgspec.structs.asdict(self._settings)
        del settings["unscaled"]
        settings |= {name: text for name, text in _UNSET.items() if settings[name] is None}
        body = static("report.html").format(
            title=escape(self._title),
            disclaimer=DISCLAIMER,
            tiles="".join(tile(*own) for own in self._tiles()),
            mean_beat=self._mean_beat_card(),
            sensors=table_rows(self._sensors()),
            markers=self._markers_card(),
            notes=table_rows(self._notes()),
            settings=table_rows((name, _setting(value)) for name, value in settings.items()),
            version=version("streammlva"),
            data=script_data(self._data()),
        )
        Path(path).write_bytes(document(f"{self._title} · streammlva report", body, "report.js"))

    def _mean_beat_card(self) -> str:
        if self._mean_beat.count < _MIN_BEATS_FOR_RATE:
            return ""
        remark = (
            f"The residual around {self._mean_beat.count:,} beats. Grid lines are 100 ms apart."
        )
        if (self._settings.band_hz or [0])[0] > _ST_LOW_HZ:
            remark += " For the ST segment and T wave, use --band 0.5 100."
        leads = self._labels.get("abdomen", ()), self._units.get("abdomen", ())
        return (
            '<section class="card" id="mean-beat"><div class="heading"><h2>Mean fetal beat</h2>'
            f"<p>{remark}</p></div><div>{self._mean_beat.figures(*leads)}</div></section>"
        )

    def _data(self) -> dict[str, object]:
        return {
            "duration_s": self._duration_s,
            "hearts": bool(self._heart_states),
            "trend": self._history.trend.rows(),
            "bucket_s": self._history.trend.bucket_s,
            "labels": [[name, list(labels)] for name, labels in self._labels.items()],
            "comparisons": self._comparisons.shown(self._units),
            "excerpts": self._excerpts.finish(),
        }

    def _tiles(self) -> Iterator[tuple[str, str, str, str]]:
        """Each is a style, a name, a value and a remark."""
        counts, states = self._history.counts, self._heart_states
        for source, rates in self._bpm.items() if states else ():
            value, remark = "none", f"{counts[source]:,} beats found"
            if rates.total() >= _MIN_BEATS_FOR_RATE:
                low, high = np.quantile(
                    list(rates),
                    [0.05, 0.95],
                    weights=list(rates.values()),
                    method="inverted_cdf",
                )
                # Beats over time. A median would be one of bigeminy's two rates.
                value = f"{rates.total() / sum(n / bpm for bpm, n in rates.items()):.0f} bpm"
                remark = f"{counts[source]:,} beats, 90% at {low} to {high}"
            yield source, f"Mean {source} rate", value, remark
        if judged := states["tracking"] + states["no fetal signal"]:
            percent = 100 * states["tracking"] // judged
            style = "warning" if percent < 50 else ""
            lost = (f"{why} {100 * n / judged:.0f}%" for why, n in self._reasons.most_common())
            remark = "; ".join(["of the time after the warm-up", *lost])
            yield style, "Fetal signal", f"{percent}%", remark
        if not states:
            yield from self._general_tiles()
        yield "", "Length", clock(self._duration_s + 0.5), f"{counts['windows']:,} windows"
        unused = f"{counts['rejected']:,} rejected, {counts['failed']:,} failed"
        yield "", "Models", f"{counts['adopted']:,}", unused
        sensors = self._history.status.sensors.values() if self._history.status else ()
        samples_lost = sum(sensor.samples_lost for sensor in sensors)
        yield "", "Gaps", f"{counts['gaps']:,}", f"{samples_lost:,} samples lost"
        if not states and self._history.shared is not None:
            yield "", "Shared", f"{self._history.shared:.2f}", "from 0 to 1, in the last model"

    def _general_tiles(self) -> Iterator[tuple[str, str, str, str]]:
        yield from share_tiles(self._comparisons)
        if rows := self._history.trend.rows().get("novelty"):
            time_s, _, _, highest = max(rows, key=lambda row: row[3])
            usual = np.median([row[1] for row in rows])
            yield "", "Usual novelty", f"{usual:.1f}", f"highest {highest:,.1f}, at {clock(time_s)}"

    def _markers_card(self) -> str:
        markers = self._history.markers
        rows = [(f"{time_s:,.3f} s", label) for time_s, label in sorted(markers)]
        if earlier := self._history.counts["markers"] - len(markers):
            rows.insert(0, ("", f"{earlier:,} earlier markers are left out: see markers.csv"))
        table = f'<div class="scroll"><table id="markers">{table_rows(rows)}</table></div>'
        return f'<section class="card"><h2>Markers</h2>{table}</section>' if rows else ""

    def _sensors(self) -> Iterator[tuple[str, ...]]:
        for name, sensor in self._history.status.sensors.items() if self._history.status else ():
            labels, compared = self._labels.get(name, ()), self._comparisons.get(name)
            more = f" and {len(labels) - 8:,} more" if len(labels) > 8 else ""
            yield (
                name,
                ", ".join(labels[:8]) + more,
                f"{sensor.rate_hz:g} Hz",
                f"{sensor.samples_used:,}",
                f"{sensor.samples_lost:,}",
                share_range(compared.explained) if compared else "",
            )

    def _notes(self) -> Iterator[tuple[str, str]]:
        if earlier := self._history.counts["notes"] - len(self._history.notes):
            yield "", f"{earlier:,} earlier notes are left out: see events.jsonl"
        for note in sorted(self._history.notes, key=lambda note: note.time_s):
            yield clock(note.time_s), note.text


def share_tiles(comparisons: Comparisons) -> Iterator[tuple[str, str, str, str]]:
    for name, own in list(comparisons.items())[:_SENSOR_TILES]:
        remark = "of its power" if len(own.explained) == 1 else "of each channel's power"
        yield "", f"Explained in {name}", share_range(own.explained), remark


def _setting(value: object) -> str:
    match value:
        case None | ():
            return "none"
        case tuple():
            return ", ".join(map(_setting, value))
        case bool():
            return str(value).lower()
        case float():
            return f"{value:.10g}"
    return str(value)
