"""Puts the chunks of a stream's sensors on one time axis."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from streammlva.errors import InputError
from streammlva.stream.chunk import Chunk
from streammlva.stream.clocks.pieces import Aligned, Hole
from streammlva.stream.clocks.state import ClockState
from streammlva.stream.events import Gap, SensorStatus


class Synchronizer:
    def __init__(
        self, rates: Mapping[str, float], stream: str, *, resume: ClockState | None = None
    ) -> None:
        self._rates = dict(rates)
        self._stream = stream
        self._time_s = resume.time_s if resume else 0.0
        self._waiting: dict[str, deque[np.ndarray]] = {name: deque() for name in rates}
        self._received = {name: self._count(name, self._time_s) for name in rates}
        self._given = dict(self._received)
        self._lost = dict.fromkeys(rates, 0)
        self._channels: dict[str, int] = {}
        self._finished = False

    @property
    def head_s(self) -> float:
        return max(self._received[name] / rate for name, rate in self._rates.items())

    def accept(self, chunk: Chunk) -> None:
        if chunk.sensor not in self._rates:
            raise InputError(f"unknown sensor {chunk.sensor!r}: use one of {list(self._rates)}")
        samples = np.array(chunk.samples, dtype=np.float64)
        if samples.ndim == 1:
            samples = samples[:, None]
        if self._channels.setdefault(chunk.sensor, samples.shape[1]) != samples.shape[1]:
            raise InputError(f"sensor {chunk.sensor!r} changed its number of channels")
        if len(samples):
            self._waiting[chunk.sensor].append(samples)
            self._received[chunk.sensor] += len(samples)

    def mark_silent(self, sensor: str) -> None:
        pass

    def finish(self) -> None:
        self._finished = True

    def take(self, max_s: float) -> Aligned | Hole | None:
        ready_s = min(self._received[name] / rate for name, rate in self._rates.items())
        if ready_s <= self._time_s:
            return self._rest() if self._finished and self.head_s > self._time_s else None
        self._time_s = min(ready_s, self._time_s + max_s)
        first = dict(self._given)
        return Aligned(first, {name: self._pop(name) for name in self._rates}, self._time_s)

    def sensors(self) -> dict[str, SensorStatus]:
        return {
            name: SensorStatus(
                rate_hz=rate,
                samples_in=self._received[name],
                samples_used=self._given[name] - self._lost[name],
                samples_lost=self._lost[name],
                samples_waiting=self._received[name] - self._given[name],
            )
            for name, rate in self._rates.items()
        }

    def state(self) -> ClockState:
        return ClockState(time_s=self._time_s)

    def _count(self, name: str, time_s: float) -> int:
        return math.ceil(time_s * self._rates[name] - 1e-4)

    def _pop(self, name: str) -> np.ndarray:
        wanted = self._count(name, self._time_s) - self._given[name]
        self._given[name] += wanted
        waiting, parts = self._waiting[name], [np.empty((0, self._channels[name]))]
        while wanted:
            part = waiting.popleft()
            if len(part) > wanted:
                waiting.appendleft(part[wanted:])
            parts.append(part[:wanted])
            wanted -= len(parts[-1])
        return np.concatenate(parts)

    def _rest(self) -> Hole:
        start_s, self._time_s = self._time_s, self.head_s
        gaps = []
        for name, rate in self._rates.items():
            if left := self._received[name] - self._given[name]:
                self._given[name] += left
                self._lost[name] += left
                gaps.append(
                    Gap(
                        stream=self._stream,
                        time_s=start_s,
                        sensor=name,
                        duration_s=left / rate,
                        reason="unmatched",
                        samples=left,
                    )
                )
        return Hole(self._time_s, gaps)
