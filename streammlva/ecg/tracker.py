"""Follows both hearts in a stream, and announces each beat once it is sure, or out of time."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streammlva.ecg import evidence
from streammlva.ecg.evidence import RATE_HZ, Detector
from streammlva.ecg.fetal import fetal_rhythm
from streammlva.ecg.maternal import maternal_rhythm
from streammlva.ecg.rhythm import Link, Rhythm
from streammlva.manifold.dense.separator import Separated
from streammlva.manifold.packing import unpack
from streammlva.stream.events import Beat, Event, Hearts
from streammlva.stream.preset import Knowledge
from streammlva.stream.tape import Tape
from streammlva.stream.windows import WindowGrid

# No beat is announced later than this, but for those of the warm-up.
DEADLINE_S = 1.95
# A beat with this much evidence, on time, is announced at once.
CERTAIN = 7.0
# A rate rests on the beats of this last span. Their mean evidence must pass what the best peaks
# of mere noise reach.
RATE_SPAN_S, RATE_EVIDENCE = 4.5, 1.5
RATE_INTERVALS = 5
# A rate is withdrawn when its last beat is this old.
STALE_S = 3.5
# On the mother's QRS complex a fetal beat may continue a rhythm, but can never support one.
COINCIDENCE_S, COINCIDENT_EVIDENCE = 0.05, 0.5
# Samples needed before and after a peak to weigh it.
_MARGIN = 32
_BEFORE, _AFTER = evidence.NOISE_BEFORE + _MARGIN, evidence.NOISE_AFTER + _MARGIN


@dataclass(frozen=True)
class Detectors:
    """What a fit learns about the hearts. `abdomen` numbers that sensor's channels among all."""

    maternal: Detector | None
    fetal: Detector | None
    abdomen: np.ndarray


def detectors_in(knowledge: Knowledge) -> Detectors:
    return unpack(Detectors, knowledge, "hearts")


class _Heart:
    def __init__(self, stream: str, source: Literal["fetal", "maternal"], rhythm: Rhythm) -> None:
        self._stream, self._source, self.rhythm = stream, source, rhythm
        self._announced: deque[tuple[Beat, float]] = deque(maxlen=32)

    def announce(self, heard_s: float, now_s: float, next_s: float, oldest_s: float) -> list[Beat]:
        """The beats that are certain, or that cannot wait until `next_s`."""
        last_s = self._announced[-1][0].time_s if self._announced else -math.inf
        links = self.rhythm.best(heard_s, max(last_s + self.rhythm.shortest_s, oldest_s))[1]
        while links and not (
            links[-1].time_s < next_s - DEADLINE_S
            or (links[-1].steady and links[-1].evidence >= CERTAIN)
        ):
            links.pop()
        self.rhythm.forget_before(now_s - 4 * DEADLINE_S if not links else links[0].time_s - 4)
        return [self._beat(link, now_s) for link in links]

    def _beat(self, link: Link, now_s: float) -> Beat:
        bpm = None
        if link.joined and link.before and self._announced:
            last_s = self._announced[-1][0].time_s
            # A beat between the two may have been settled too late to announce.
            if abs(link.before.time_s - last_s) < self.rhythm.shortest_s:
                bpm = round(60 / (link.time_s - last_s), 1)
        beat = Beat(
            stream=self._stream,
            time_s=round(link.time_s, 4),
            source=self._source,
            emitted_s=round(now_s, 9),
            bpm=bpm,
            quality=round(1 / (1 + math.exp(-link.evidence / 2)), 3),
        )
        self._announced.append((beat, link.evidence))
        return beat

    def rate_bpm(self, now_s: float) -> float | None:
        recent = [pair for pair in self._announced if pair[0].time_s > now_s - RATE_SPAN_S]
        rates = [beat.bpm for beat, _ in recent if beat.bpm][-RATE_INTERVALS:]
        if len(rates) < 2 or recent[-1][0].time_s < now_s - STALE_S:
            return None
        if np.mean([min(nats, 3 * RATE_EVIDENCE) for _, nats in recent]) < RATE_EVIDENCE:
            return None
        return round(float(np.median(rates)), 1)


class HeartTracker:
    def __init__(self, stream: str, grid: WindowGrid) -> None:
        self._rate_hz, self._delay_s = grid.rates["abdomen"], grid.delay_s
        self._mother = _Heart(stream, "maternal", maternal_rhythm())
        self._fetus = _Heart(stream, "fetal", fetal_rhythm())
        self._knowledge: Knowledge | None = None
        self._detectors: Detectors | None = None
        self._signal = self._residual = self._excess = Tape(-1, 0)
        self._weighed = 0
        self._warmed_up = False

    def observe(self, first: int, separated: Separated, knowledge: Knowledge) -> None:
        if first != self._signal.end:
            self._weigh(self._signal.end)
        if knowledge is not self._knowledge:
            self._knowledge, self._detectors = knowledge, detectors_in(knowledge)
        assert self._detectors is not None
        fetal = self._detectors.fetal
        residual = separated.residual[:, self._detectors.abdomen]
        if first != self._signal.end:
            self._signal = Tape(first, separated.signal.shape[1])
            self._residual, self._excess = Tape(first, residual.shape[1]), Tape(first, 1)
            self._weighed = first
        excess = fetal.excess_noise(separated.neighbours) if fetal else np.zeros(len(residual))
        self._signal.append(separated.signal)
        self._residual.append(residual)
        self._excess.append(excess[:, None])
        # While the warm-up's backlog comes in, keep up with it rather than leave it to one step.
        if self._signal.end - self._weighed > 2 * RATE_HZ:
            self._weigh(self._signal.end - _AFTER)

    def step(self, now_s: float, next_s: float) -> list[Event]:
        if self._detectors is None:
            return []
        self._weigh(self._signal.end - (_AFTER if next_s - now_s < 1 else 0))
        oldest_s = now_s - DEADLINE_S - 0.04 if self._warmed_up else -math.inf
        self._warmed_up = True
        heard_s = self._time_s(self._weighed)
        beats: list[Event] = [
            beat
            for heart in (self._mother, self._fetus)
            for beat in heart.announce(heard_s, now_s, next_s, oldest_s)
        ]
        return sorted(beats, key=lambda beat: beat.time_s)

    def hearts(self, now_s: float, warming_up: bool, stalled: bool) -> Hearts:
        # Stream time stands still in a stall, so the last rates would never grow stale.
        if warming_up or stalled:
            return Hearts(state="warming up" if warming_up else "no fetal signal")
        fetal_bpm = self._fetus.rate_bpm(now_s)
        return Hearts(
            state="tracking" if fetal_bpm else "no fetal signal",
            fetal_bpm=fetal_bpm,
            maternal_bpm=self._mother.rate_bpm(now_s),
        )

    def _time_s(self, sample: float) -> float:
        return sample / self._rate_hz - self._delay_s

    def _weigh(self, until: int) -> None:
        """Hand the rhythms every candidate before sample `until`."""
        if self._detectors is None or until <= self._weighed:
            return
        first, end = max(self._signal.start, self._weighed - _BEFORE), self._signal.end
        excess = self._excess.read(first, end)[:, 0]
        her_rows, her_nats = _candidates(
            self._detectors.maternal, self._signal.read(first, end), 0.0
        )
        rows, nats = _candidates(self._detectors.fetal, self._residual.read(first, end), excess)
        hers = her_rows[her_nats > 2]
        coincident = (np.abs(rows[:, None] - hers) < COINCIDENCE_S * RATE_HZ).any(axis=1)
        nats = np.where(coincident, np.minimum(nats, COINCIDENT_EVIDENCE), nats)
        for heart, at, weights in ((self._mother, her_rows, her_nats), (self._fetus, rows, nats)):
            for sample, weight in zip((at + first).tolist(), weights.tolist(), strict=True):
                if self._weighed <= sample < until:
                    heart.rhythm.add(self._time_s(sample), weight)
        self._weighed = until
        for tape in (self._signal, self._residual, self._excess):
            tape.forget_before(until - _BEFORE)


def _candidates(
    detector: Detector | None, signal: np.ndarray, excess: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    if detector is None:
        return np.zeros(0), np.zeros(0)
    output = evidence.patches(signal, len(detector.taps)) @ detector.taps.ravel()
    noise = evidence.variance(detector, evidence.running_noise(output), excess)
    return evidence.candidates(output, noise, detector.height)
