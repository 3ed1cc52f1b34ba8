"""Sensors whose samples are their own true times, so that any misalignment shows."""

import heapq
from collections import Counter
from dataclasses import replace
from itertools import compress

import numpy as np

from streammlva.clocks.chunk import Chunk
from streammlva.clocks.pieces import Aligned
from streammlva.clocks.synchronizer import Synchronizer

RATES = {"a": 1000.0, "b": 1000.0}
EPOCH_S = 1.8e9


def chunks(sensor, until_s, *, rate_hz=1000.0, from_s=0.0, size=50, stamp=None, session=""):
    """Counted from 0. `stamp` turns a chunk's true time into its time stamp."""
    times_s = from_s + np.arange(round((until_s - from_s) * rate_hz)) / rate_hz
    return [
        Chunk(sensor, times_s[at : at + size, None], at, stamp and stamp(times_s[at]), session)
        for at in range(0, len(times_s), size)
    ]


def exact(time_s):
    return EPOCH_S + time_s


def true_s(chunk):
    return chunk.samples[0, 0]


def live(*sensors):
    """In the order in which they would arrive."""
    return list(heapq.merge(*sensors, key=lambda chunk: chunk.samples[-1, 0]))


def without(sent, from_s, until_s):
    return [chunk for chunk in sent if not from_s - 1e-9 <= true_s(chunk) < until_s - 1e-9]


def lossy(sent, share, seed=0):
    """Without a random share of the chunks, but never the first or the last."""
    kept = np.random.default_rng(seed).random(len(sent)) >= share
    kept[[0, -1]] = True
    return list(compress(sent, kept))


def uncounted(sent):
    return [replace(chunk, index=None) for chunk in sent]


class Run:
    """Feeds a synchronizer, and keeps what it gives as unbroken segments."""

    def __init__(self, rates=RATES, resume=None):
        self.rates = rates
        self.clock = Synchronizer(rates, "test", resume=resume)
        self.time_s = resume.time_s if resume else 0.0
        self.gaps = []
        self._segments = []
        self._next = None

    def feed(self, sent):
        for chunk in sent:
            self.clock.accept(chunk)
            self.drain()
        return self

    def drain(self):
        while piece := self.clock.take(1.0):
            assert piece.end_s >= self.time_s
            self.time_s = piece.end_s
            self.gaps += piece.gaps
            if not isinstance(piece, Aligned):
                self._next = None
                continue
            if self._next is None:
                self._segments.append((piece.first, {name: [] for name in self.rates}))
            else:
                assert piece.first == self._next
            self._next = {name: at + len(piece.samples[name]) for name, at in piece.first.items()}
            for name, rows in piece.samples.items():
                assert -1e-3 < self._next[name] - piece.end_s * self.rates[name] < 1.001
                self._segments[-1][1][name].append(rows[:, 0])

    def finish(self):
        self.clock.finish()
        self.drain()
        assert not any(sensor.samples_waiting for sensor in self.sensors.values())
        return self

    @property
    def sensors(self):
        return self.clock.sensors()

    @property
    def segments(self):
        """Per segment and sensor, the stream time and the true time of each sample."""
        found = []
        for first, parts in self._segments:
            values = {name: np.concatenate(own) for name, own in parts.items()}
            found.append(
                {
                    name: ((first[name] + np.arange(len(own))) / self.rates[name], own)
                    for name, own in values.items()
                }
            )
        return found

    @property
    def skew_s(self):
        """The most by which two sensors' samples at one stream time differ in true time."""
        assert self.segments, "nothing was aligned"
        worst_s = 0.0
        for segment in self.segments:
            (stream_s, first_s), *others = segment.values()
            for other_stream_s, other_s in others if len(stream_s) else ():
                errors_s = np.interp(other_stream_s, stream_s, first_s - stream_s)
                worst_s = np.abs(other_s - other_stream_s - errors_s).max(initial=worst_s)
        return worst_s

    @property
    def told(self):
        return [(g.sensor, g.reason, g.time_s, g.duration_s, g.samples) for g in self.gaps]

    def assert_accounts(self, *sent):
        """Each sample of these distinct chunks is used, or is lost in a gap event."""
        totals, reported = Counter(), Counter()
        for chunk in (chunk for own in sent for chunk in own):
            totals[chunk.sensor] += len(chunk.samples)
        for gap in self.gaps:
            reported[gap.sensor] += gap.samples
        for name, sensor in self.sensors.items():
            assert sensor.samples_used + sensor.samples_lost == totals[name] == sensor.samples_in, (
                sensor,
                totals,
            )
            assert sensor.samples_lost == reported[name]
