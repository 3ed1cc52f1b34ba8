"""The page on a cleaned file: what was taken out, with no embedding."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path

from streammlva.stream.events import Marker
from streammlva.view.comparison import Comparisons
from streammlva.view.document import DISCLAIMER, document, script_data, static, table_rows, tile
from streammlva.view.excerpts import MAX_CHANNELS, Excerpt, Excerpts
from streammlva.view.history import clock
from streammlva.view.items import MAX_RATE_HZ, Piece
from streammlva.view.report import share_tiles

# About as many samples as a screen is wide.
_SHOWN_SAMPLES = 1500


def write_cleaning_report(
    path: Path,
    title: str,
    parts: Iterable[Piece | Marker],
    *,
    duration_s: float,
    rates: Mapping[str, float],
    labels: Mapping[str, Sequence[str]],
    units: Mapping[str, Sequence[str]],
    notes: Iterable[tuple[str, str]],
) -> None:
    """`parts` come in the order of their ends, and are read once, in bounded memory."""
    length_s = _SHOWN_SAMPLES / min(*rates.values(), MAX_RATE_HZ)
    comparisons, excerpts, whole = Comparisons(), Excerpts(length_s), []
    for part in parts:
        excerpts.add(part)
        if isinstance(part, Marker):
            comparisons.mark(part)
        else:
            comparisons.add(part)
            whole.append(part.encode(range(MAX_CHANNELS), _SHOWN_SAMPLES / duration_s))
    comparisons.finish()
    tiles = [*share_tiles(comparisons), ("", "Length", clock(duration_s + 0.5), "")]
    shown = [Excerpt.of(0, duration_s, whole).shown(["the whole record"])]
    data = {
        "duration_s": duration_s,
        "labels": list(labels.items()),
        "comparisons": comparisons.shown(units),
        "excerpts": shown + (excerpts.finish() if duration_s > length_s else []),
    }
    body = static("cleaning.html").format(
        title=escape(title),
        disclaimer=DISCLAIMER,
        tiles="".join(tile(*own) for own in tiles),
        notes=table_rows(notes),
        version=version("streammlva"),
        data=script_data(data),
    )
    path.write_bytes(document(f"{title} · streammlva report", body, "report.js"))
