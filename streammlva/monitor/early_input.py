"""A new stream's input, kept while it may have to be processed again with one more sensor."""

from collections.abc import Iterable

from streammlva.monitor.session import Session
from streammlva.transport import wire

# Far above a warm-up's worth; they bound what a sender that never gets anywhere can cost.
_MOST_MESSAGES = 50_000
_MOST_BYTES = 64 * 2**20


class EarlyInput:
    def __init__(self, until: float) -> None:
        self._until = until
        self._messages: list[wire.Samples] = []
        self._bytes = 0

    def keep(self, messages: list[wire.Samples], now: float) -> bool:
        """False once it is too late, or too much, to start over."""
        self._messages += messages
        self._bytes += sum(len(message.data) for message in messages)
        small = len(self._messages) < _MOST_MESSAGES and self._bytes < _MOST_BYTES
        return small and now < self._until

    def give_back(self, sessions: Iterable[Session]) -> None:
        for session in sessions:
            session.put_back(self._messages)
        self._messages, self._bytes = [], 0
