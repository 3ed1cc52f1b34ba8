"""The view's subscriptions to one daemon, read on a thread of their own."""

import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Self

from streammlva.errors import InputError
from streammlva.stream.events import Event
from streammlva.transport.keys import KeyPath
from streammlva.transport.subscriber import PreviewSubscriber, Subscriber
from streammlva.view.cards import Cards
from streammlva.view.feed import Feed

_OVERVIEW_KINDS = ("status", "beat", "marker", "gap", "model", "end")
_POLL_INTERVAL_S = 0.04
# So that a flood on one stream cannot hold up the statuses of the others.
_EVENTS_PER_POLL = 500
# A stream's detail is kept this long after a page last asked, so that a reload loses nothing.
_WANTED_S = 10.0
_MAX_FEEDS = 16


class Watch:
    """Follows every stream's status, and takes embeddings and waveforms only for those on screen.

    A daemon makes waveforms on request, so an overview of a full ward costs it next to nothing.
    Hold `lock` to read `cards` or a feed.

    Attributes:
        failure: Why the watch has stopped by itself, such as a refused key.
    """

    def __init__(
        self,
        endpoint: str,
        streams: Sequence[str] = (),
        key: KeyPath | None = None,
        server_key: KeyPath | None = None,
    ) -> None:
        self.endpoint = endpoint
        self.lock = threading.Lock()
        self.cards = Cards()
        self.connected = self.ever_connected = False
        self.failure: InputError | None = None
        self._subscribe = partial(PreviewSubscriber, endpoint, key=key, server_key=server_key)
        self._overview = Subscriber(
            endpoint, streams, kinds=_OVERVIEW_KINDS, key=key, server_key=server_key
        )
        self._details: dict[str, tuple[Subscriber, Feed]] = {}
        self._asked_at: dict[str, float] = {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="watch", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def ask_for(self, stream: str) -> Feed | None:
        """A known stream's feed, which begins soon after it is first asked for."""
        self._asked_at[stream] = time.monotonic()
        return self._details[stream][1] if stream in self._details else None

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                if not self._poll():
                    self._stopping.wait(_POLL_INTERVAL_S)
        except InputError as error:
            self.failure = error
        finally:
            self._overview.close()
            for subscriber, _ in self._details.values():
                subscriber.close()

    def _poll(self) -> bool:
        """Read what has come; say whether more may be waiting."""
        busy = self._drain(self._overview, lambda event: self.cards.add(event, time.monotonic()))
        self.connected = self._overview.connected[self.endpoint]
        self.ever_connected |= self.connected
        with self.lock:
            self._choose_details()
        if not self.connected:
            # Each of the other subscribers would only log the loss again.
            return False
        return any([busy, *(self._drain(own, feed.add) for own, feed in self._details.values())])

    def _drain(self, subscriber: Subscriber, add: Callable[[Event], object]) -> bool:
        events = list(islice(iter(partial(subscriber.receive, 0), None), _EVENTS_PER_POLL))
        with self.lock:
            for event in events:
                add(event)
        return len(events) == _EVENTS_PER_POLL

    def _choose_details(self) -> None:
        since = time.monotonic() - _WANTED_S
        self._asked_at = {name: at for name, at in self._asked_at.items() if at > since}
        wanted = list(self._asked_at)[:_MAX_FEEDS]
        running = [name for name, card in self.cards.items() if not card.history.end]
        if len(running) <= 1:
            # A lone stream is always followed, so that its page opens with full plots.
            wanted += running or list(self.cards)[-1:]
        for name in self._details.keys() - wanted:
            self._details.pop(name)[0].close()
        for name in set(wanted).intersection(running).difference(self._details):
            self._details[name] = self._subscribe(name, waveforms=True), Feed()
