"""Puts markers on the stream's time axis, once the samples around them are on it."""

from collections.abc import Iterable, Mapping

import msgspec

from streammlva.clocks.chunk import Mark
from streammlva.clocks.feed import Feed
from streammlva.clocks.state import WaitingMark
from streammlva.errors import InputError

# Each is looked at again after every chunk, and saved with every checkpoint. Past this many, the
# oldest goes out at the time that is known so far.
MAX_WAITING = 1000


class MarkAligner:
    """A marker waits for its samples, because until then a gap or a clock step can still move it.

    Attributes:
        waiting: The markers whose samples are not aligned yet.
        aligned: The stream time and label of the others; the owner empties it.
    """

    def __init__(self, feeds: Mapping[str, Feed], resumed: Iterable[WaitingMark] = ()) -> None:
        self._feeds = feeds
        self.waiting = [msgspec.structs.replace(mark, settled=mark.known) for mark in resumed]
        self.aligned: list[tuple[float, str]] = []

    def add(self, mark: Mark) -> None:
        feeds = [self._feeds[mark.sensor]] if mark.sensor else self._feeds.values()
        feed = max(feeds, key=lambda feed: feed.reach_s)
        if mark.time_s is not None:
            feed = next((own for own in (feed, *self._feeds.values()) if own.stamped), feed)
            if feed.aligner and not feed.stamped and abs(mark.time_s - feed.reach_s) > feed.leap_s:
                raise InputError(
                    f"marker {mark.label!r} has the time stamp {mark.time_s:g}, but the samples "
                    "have none: stamp them too, or give the marker an index"
                )
        session, count = feed.count_of(mark.index, mark.session)
        self.waiting.append(
            WaitingMark(mark.label, feed.name, session, count, mark.time_s, feed.reach_s)
        )
        self.update()

    def update(self, *, last: bool = False) -> None:
        """Move on the markers whose samples have been aligned; with `last`, all of them."""
        waiting, self.waiting = self.waiting, []
        for number, mark in enumerate(waiting):
            feed = self._feeds[mark.sensor]
            if not mark.settled and (time_s := _time_s(feed, mark)) is not None:
                mark = msgspec.structs.replace(mark, time_s=time_s)
            time_s = mark.time_s if mark.known else mark.arrived_s
            # A clock step can move the samples that came before the marker, but only by little.
            due_s = max(time_s, min(mark.arrived_s, feed.reach_s))
            if (
                last
                or number < len(waiting) - MAX_WAITING
                or (mark.known and due_s <= feed.end_s + 1e-9)
            ):
                self.aligned.append((float(time_s), mark.label))
            else:
                self.waiting.append(mark)


def _time_s(feed: Feed, mark: WaitingMark) -> float | None:
    """Where the sensor's present mapping puts the marker, if it applies."""
    if feed.aligner is None:
        return None
    origin_s = feed.aligner.mapping.origin_s
    if feed.stamped and origin_s is None:
        return None
    if mark.stamp_s is not None:
        return mark.stamp_s - (origin_s or 0.0)
    if mark.session not in (None, feed.aligner.mapping.session):
        return None
    return (mark.count + feed.stamp_steps.added + feed.aligner.mapping.shift) / feed.rate_hz
