"""Plays chunks into a sender at the pace of their own clock, as a device would."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

from streammlva.clocks.chunk import Chunk, Mark
from streammlva.errors import InputError
from streammlva.transport.limits import shortened
from streammlva.transport.sender import Sender

# Wall time between chunks; at real speed, the paper's hop.
_CHUNK_EVERY_S = 0.016
_MAX_CHUNK_S = 0.5
# The longest that playing pauses for a gap in a recording.
_MAX_PAUSE_S = 5.0


def chunk_length_s(speed: float) -> float:
    """How much signal to send at a time."""
    if not 0 <= speed < math.inf:
        raise InputError(f"--speed must be 0 or more, not {speed:g}")
    return min(_CHUNK_EVERY_S * speed, _MAX_CHUNK_S) if speed else _MAX_CHUNK_S


def play(
    chunks: Iterable[Chunk | Mark], rates: Mapping[str, float], sender: Sender, speed: float = 1.0
) -> Iterator[float]:
    """Send each chunk when its last sample is due, or with speed 0 at once; yields the time."""
    started = time.monotonic()
    counts = dict.fromkeys(rates, 0)
    head_s = 0.0
    for chunk in chunks:
        if isinstance(chunk, Mark):
            sender.mark(
                shortened(chunk.label), chunk.sensor, index=chunk.index, time_s=chunk.time_s
            )
            continue
        first = counts[chunk.sensor] if chunk.index is None else chunk.index
        counts[chunk.sensor] = first + len(chunk.samples)
        if speed:
            hole_s = (first / rates[chunk.sensor] - head_s) / speed
            started -= max(0.0, hole_s - _MAX_PAUSE_S)
        head_s = max(head_s, counts[chunk.sensor] / rates[chunk.sensor])
        if speed and (early_s := started + head_s / speed - time.monotonic()) > 0:
            time.sleep(early_s)
        sender.send(chunk.sensor, chunk.samples, index=first, time_s=chunk.time_s)
        yield head_s


def looped(
    read: Callable[[], Iterable[Chunk | Mark]], rates: Mapping[str, float]
) -> Iterator[Chunk | Mark]:
    """The chunks of `read()` over and over, as one unbroken stream."""
    offset_s = 0.0
    while True:
        length_s = 0.0
        for chunk in read():
            if isinstance(chunk, Mark):
                shift = round(offset_s * rates[chunk.sensor or ""])
                yield replace(chunk, index=(chunk.index or 0) + shift)
                continue
            rate_hz, index = rates[chunk.sensor], chunk.index or 0
            length_s = max(length_s, (index + len(chunk.samples)) / rate_hz)
            time_s = None if chunk.time_s is None else chunk.time_s + offset_s
            yield replace(chunk, index=index + round(offset_s * rate_hz), time_s=time_s)
        if not length_s:
            return
        offset_s += length_s
