"""Receives a Lab Streaming Layer stream of markers."""

import logging
import math
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from streammlva.errors import InputError
from streammlva.transport.lsl import Offer, library, offers

logger = logging.getLogger(__name__)

_LOOK_EVERY_S = 0.2
_ANSWER_S = 3.0
# A line's first value counts as if it had been held this much longer: it is seldom a pulse.
_HEAD_START_S = 0.25
# Longer than a pulse. A value that has been held for this long is known to be the rest.
_SETTLED_S = 1.0
# How long a line remembers its values. An amplifier's status bits can move the rest for good.
_MEMORY_S = 30.0
_VALUES_KEPT = 256

_Row = tuple[str | float, ...]


class TriggerLine:
    """Finds the pulses of a stream that has a rate: each change to a value other than its rest.

    The rest is the value held longest of late. Once that is 0 it stays so, since a line that rests
    at 0 may hold a code for a whole block of trials.
    """

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self._held_s: dict[_Row, float] = {}
        self._rest: _Row = ()
        self._settled = False
        self._value: _Row = ()
        self._length = 0
        # The start of the present value, while it is too early to tell whether that is a pulse.
        self._undecided_s: float | None = None

    def pulses(self, samples: Iterable[tuple[float, _Row]]) -> Iterator[tuple[float, _Row]]:
        for time_s, row in samples:
            if any(isinstance(value, float) and math.isnan(value) for value in row):
                continue
            if not self._value:
                self._value, self._held_s = row, {row: _HEAD_START_S}
            if row != self._value:
                self._weigh_value()
                if self._undecided_s is not None and self._value != self._rest:
                    yield self._undecided_s, self._value
                self._value, self._length, self._undecided_s = row, 0, None
                if row != self._rest and self._settled:
                    yield time_s, row
                elif row != self._rest:
                    self._undecided_s = time_s
            self._length += 1

    def _weigh_value(self) -> None:
        if self._settled and not any(self._rest):
            return
        kept = math.exp(-self._length * self._period_s / _MEMORY_S)
        held_s = {value: kept * own_s for value, own_s in self._held_s.items()}
        held_s[self._value] = held_s.get(self._value, 0.0) + (1 - kept) * _MEMORY_S
        longest = sorted(held_s, key=held_s.__getitem__, reverse=True)[:_VALUES_KEPT]
        self._held_s = {value: held_s[value] for value in longest}
        self._rest, self._settled = longest[0], held_s[longest[0]] >= _SETTLED_S


class MarkerInlet:
    """A stream of text or numbers. Stimulus programs come and go, so it is looked for again."""

    def __init__(self, name: str, offer: Offer, wait_s: float) -> None:
        self._name, self._offer = name, offer
        self._errors = (library().util.TimeoutError, library().util.LostError)
        try:
            self._inlet = self._open(offer, wait_s)
        except self._errors:
            raise InputError(
                f"LSL stream {name!r} on {offer.host} is announced but does not answer: "
                "check that machine's firewall"
            ) from None
        self._line = TriggerLine(offer.rate_hz) if offer.rate_hz else None
        self._closed = threading.Event()
        self._searcher = threading.Thread(target=self._keep_looking, daemon=True)
        self._searcher.start()

    def close(self) -> None:
        self._closed.set()
        self._searcher.join()

    def pull(self) -> Iterator[tuple[float, str]]:
        """The time stamp and label of each marker that has come."""
        if self._inlet is None:
            return
        try:
            rows, stamps = self._inlet.pull_chunk(0.0, as_numpy=True)
        except self._errors:
            logger.warning("LSL stream %r is away; waiting for it", self._name)
            self._inlet = None
            return
        samples: Iterable[tuple[float, _Row]] = (
            (float(time_s), tuple(map(_decoded, row.tolist())))
            for time_s, row in zip(stamps, rows, strict=True)
        )
        for time_s, row in self._line.pulses(samples) if self._line else samples:
            yield time_s, " ".join(v if isinstance(v, str) else f"{v:.15g}" for v in row)

    def _open(self, offer: Offer, wait_s: float) -> Any:
        pylsl = library()
        flags = pylsl.proc_clocksync
        inlet = pylsl.StreamInlet(offer.handle, recover=False, processing_flags=flags)
        inlet.time_correction(wait_s)
        inlet.open_stream(wait_s)
        return inlet

    def _keep_looking(self) -> None:
        while not self._closed.wait(_LOOK_EVERY_S):
            alike = [o for o in offers() if o.may_succeed(self._offer)] if not self._inlet else []
            if len(alike) == 1:
                with suppress(*self._errors):
                    self._inlet = self._open(alike[0], _ANSWER_S)
                    logger.info("LSL stream %r is back", self._name)


def _decoded(value: bytes | float) -> str | float:
    """A byte that is not UTF-8 is written out, as in `\\xe9`, so that labels stay distinct."""
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else value
