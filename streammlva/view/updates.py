"""What the live page asks for, and the answer."""

import time
from collections.abc import Sequence

import msgspec

from streammlva.view.cards import Card
from streammlva.view.feed import Feed
from streammlva.view.watch import Watch

_NOTES_SHOWN = 50


class UpdateRequest(msgspec.Struct, frozen=True):
    """With a `stream`, also its detail; `run` and `taken` repeat the last answer's feed.

    Trends are large and slow to change, so they come only with `history`. `channels` is a JSON
    object of the channel that is shown of each sensor, counted from 0.
    """

    daemon: int = 0
    stream: str | None = None
    run: str = ""
    taken: int = 0
    history: bool = False
    channels: str = "{}"

    def __post_init__(self) -> None:
        self.chosen()

    def chosen(self) -> dict[str, int]:
        return msgspec.json.decode(self.channels, type=dict[str, int])


def answer(watches: Sequence[Watch], query: UpdateRequest) -> bytes:
    streams: list[dict[str, object]] = []
    detail = None
    for number, watch in enumerate(watches):
        with watch.lock:
            now = time.monotonic()
            for name, card in watch.cards.items():
                summary = {"daemon": number, "name": name, "condition": card.condition(now)}
                streams.append(summary | _summary(card, query.stream is None))
                if (number, name) == (query.daemon, query.stream):
                    detail = _detail(card, watch.ask_for(name), query)
    daemons = [
        {"endpoint": w.endpoint, "connected": w.connected, "ever_connected": w.ever_connected}
        for w in watches
    ]
    return msgspec.json.encode({"daemons": daemons, "streams": streams, "detail": detail})


def _summary(card: Card, in_overview: bool) -> dict[str, object]:
    return {
        "time_s": card.time_s,
        "hearts": card.has_hearts,
        "recent_fetal_bpm": list(card.recent_fetal_bpm) if in_overview and card.has_hearts else [],
    }


def _detail(card: Card, feed: Feed | None, query: UpdateRequest) -> dict[str, object]:
    history = card.history
    detail: dict[str, object] = {
        "status": history.status,
        "feed": feed.since(query.run, query.taken, query.chosen()) if feed else None,
        "channels": query.channels,
    }
    if query.history:
        detail["trend"] = history.trend.rows() | (feed.trend.rows() if feed else {})
        detail["summary"] = feed.summary(query.chosen()) if feed else None
        detail["bucket_s"] = history.trend.bucket_s
        detail["notes"] = list(history.notes)[-_NOTES_SHOWN:]
        detail["markers"] = list(history.markers)[-_NOTES_SHOWN:]
    return detail
