"""Samples that are acknowledged but still wait in a processor, and so belong in its saved state."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from streammlva.clocks.state import ClockState
from streammlva.transport import wire

# Enough for a sensor that is seconds ahead, yet quick to save with every window.
_MAX_MESSAGES = 256
_MAX_BYTES = 2**18


class UnusedInput:
    def __init__(self) -> None:
        self._messages: dict[str, deque[wire.Samples]] = defaultdict(deque)
        self._bytes: dict[str, int] = defaultdict(int)

    def add(self, messages: Iterable[wire.Samples]) -> None:
        for message in messages:
            kept = self._messages[message.sensor]
            if kept and message.index < kept[-1].index:
                # After an overflow or a restart, the earlier counts would be misread.
                kept.clear()
                self._bytes[message.sensor] = 0
            kept.append(message)
            self._bytes[message.sensor] += len(message.data)

    def at(self, clock: ClockState, sensors: Mapping[str, wire.Sensor]) -> list[wire.Samples]:
        """What a processor that resumes from `clock` has to be given again."""
        unused = []
        for name, kept in self._messages.items():
            state = clock.sensors[name]
            first = state.count - state.waiting
            while kept and (
                kept[0].session != state.mapping.session
                or not first < kept[0].index + kept[0].length <= state.count
                or len(kept) > _MAX_MESSAGES
                or self._bytes[name] > _MAX_BYTES
            ):
                self._bytes[name] -= len(kept.popleft().data)
            if kept:
                oldest, *rest = kept
                unused += [_from(first, oldest, sensors[name].rate_hz), *rest]
        return sorted(unused, key=lambda message: message.sequence)


def _from(index: int, message: wire.Samples, rate_hz: float) -> wire.Samples:
    skipped = max(0, index - message.index)
    return replace(
        message,
        index=message.index + skipped,
        data=message.data[skipped * len(message.data) // message.length :],
        time_s=None if message.time_s is None else message.time_s + skipped / rate_hz,
    )
