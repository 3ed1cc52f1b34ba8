"""Cleans samples as they come, and takes a new lesson whenever the past has grown enough."""

from dataclasses import dataclass

import numpy as np

from streammlva.cleaning.bursts import Bursts
from streammlva.cleaning.calibration import Calibration
from streammlva.cleaning.cascade import LASTING, no_records
from streammlva.cleaning.flatness import FlatRuns
from streammlva.cleaning.lesson import LEAST_SAMPLES, Lesson, learn
from streammlva.cleaning.past import Past
from streammlva.cleaning.share import ExplainedShare
from streammlva.cleaning.subtraction import Subtraction
from streammlva.cleaning.tracking import MEMORIES, STEP
from streammlva.waveform.sample_buffer import SampleBuffer

# A lesson is learnt from at most this many samples, which bounds its cost and the memory.
MAX_PAST = 2**15
# Whether one is due is asked at this share of the last one's length, within these bounds.
REVIEW_SHARE, MIN_REVIEW, MAX_REVIEW = 1 / 8, 2 * STEP, 2**11
# The step between the estimates of two lessons is spread over this many samples.
FADE = 32


@dataclass(frozen=True)
class Knowledge:
    """What a cleaner has learnt.

    Attributes:
        records: (STAGES, RECORD_SIZE, channels) each stage's `Trust.record`.
        samples: The signal and then the others, if neighbours are to be sought in them.
        known: Which of those were measured.
    """

    lesson: Lesson
    records: np.ndarray
    bursts: Bursts
    samples: np.ndarray
    known: np.ndarray

    @classmethod
    def of(cls, calibration: Calibration, signal: np.ndarray, others: np.ndarray) -> "Knowledge":
        bursts = Bursts.of(calibration.shared, calibration.lesson.scales)
        return cls.keeping(calibration.lesson, calibration.records, bursts, signal, others)

    @classmethod
    def keeping(
        cls, lesson: Lesson, records: np.ndarray, bursts: Bursts, *rows: np.ndarray
    ) -> "Knowledge":
        samples = np.vstack(rows)[:, : None if lesson.cycle else 0]
        return cls(lesson, records, bursts, np.nan_to_num(samples), ~np.isnan(samples))

    @property
    def channels(self) -> tuple[int, int]:
        return self.records.shape[2], len(self.lesson.terms.centre)

    def past(self) -> Past:
        past = Past(*self.channels)
        past.append(*np.split(np.where(self.known, self.samples, np.nan), [past.channels]))
        return past


class Live:
    """Every decision falls at a sample number that the input alone fixes.

    Args:
        ahead: How many later samples each one waits for.

    Attributes:
        known: How many samples it has had to learn from.
    """

    def __init__(self, channels: int, other_channels: int, ahead: int, bursts: bool) -> None:
        self.past, self.share = Past(channels, other_channels), ExplainedShare(channels, MAX_PAST)
        self._ahead, self.filter_ahead = ahead, ahead - ahead // 2 * bursts
        self._with_bursts, self._bursts = bursts, Bursts(1, 0.0)
        self._subtraction: Subtraction | None = None
        # The input that waits, the estimates, and the first sample that has not been given back.
        self._input, self._shared = SampleBuffer(0, channels), SampleBuffer(0, channels)
        self._given = 0
        self._fade = (0, np.zeros(channels))
        # Lessons use the samples from `_since` on. `_fresh` known ones came after the last lesson.
        self._since = self._fresh = self._reviewed = self.known = 0
        self._next_review, self._outdated = MIN_REVIEW, False
        self._flat = FlatRuns(channels + other_channels)

    def push(self, signal: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The next (channels, m) of the residual."""
        rows, pieces = np.vstack([signal, others]), [np.zeros((len(signal), 0))]
        # Input goes in no faster than it is used, since each lesson says what counts as flat.
        while rows.shape[1]:
            count = self._next_review + self.filter_ahead - self.past.end
            part, rows = rows[:, :count], rows[:, count:]
            self._input.append(part[: len(signal)].T)
            self.past.append(*np.split(self._flat.as_missing(part), [len(signal)]))
            pieces.append(self._advance(self.past.end))
        return np.hstack(pieces)

    def flush(self) -> np.ndarray:
        end, gap = self.past.end, self._ahead + 1
        self.past.append_gap(gap)
        self._input.append(np.full((gap, self.past.channels), np.nan))
        residual, self._given = self._advance(end), self.past.end
        return residual

    def knowledge(self) -> Knowledge | None:
        if (subtraction := self._subtraction) is None:
            return None
        recent = self.past.measured(max(self.past.start, self.past.end - MAX_PAST), self.past.end)
        return Knowledge.keeping(subtraction.lesson, subtraction.records, self._bursts, *recent)

    def resume(self, knowledge: Knowledge, explained: np.ndarray) -> None:
        """Start from what was learnt earlier, as if after a gap."""
        self.past, self._bursts = knowledge.past(), knowledge.bursts
        self.share.earlier, self.known = explained, knowledge.lesson.samples
        self.past.append_gap(-self.past.end % STEP)
        at = self._given = self._reviewed = self.past.end
        self._input, self._shared = (SampleBuffer(at, self.past.channels) for _ in range(2))
        self._next_review, self._flat.limits = at + MIN_REVIEW, knowledge.lesson.longest_runs
        parts = knowledge.lesson, knowledge.records, self.past, at, self.filter_ahead
        self._subtraction = Subtraction(*parts)

    def _advance(self, limit: int) -> np.ndarray:
        pieces = [np.zeros((self.past.channels, 0))]
        while self._shared.end < self.past.end - self.filter_ahead:
            self._estimate(min(self.past.end - self.filter_ahead, self._next_review))
            end = min(self._shared.end + self.filter_ahead - self._ahead, limit)
            if end > self._given:
                pieces.append(self._give(end))
            if self._shared.end == self._next_review:
                self._review(self._next_review)
        return np.hstack(pieces)

    def _estimate(self, end: int) -> None:
        start, (since, step) = self._shared.end, self._fade
        shared = np.zeros((self.past.channels, end - start))
        if self._subtraction is not None:
            shared = self._subtraction.shared_until(end)
        if start < since + FADE:
            shared = shared + step[:, None] * (1 - (np.arange(start, end) - since) / FADE).clip(0)
        self._shared.append(shared.T)

    def _give(self, end: int) -> np.ndarray:
        start, self._given = self._given, end
        shared = self._shared.read(start, end).T
        if self._with_bursts and self._subtraction is not None:
            first = max(self._shared.start, start - self._bursts.past)
            shared = self._shared.read(first, self._shared.end).T
            scales, ahead = self._subtraction.lesson.scales, self._ahead - self.filter_ahead
            shared = self._bursts.keep(shared, scales, ahead)[:, start - first : end - first]
        signal = self._input.read(start, end).T
        residual = signal - np.where(np.isnan(self.past.measured(start, end)[0]), 0, shared)
        self.share.add(signal, residual)
        self._input.forget_before(end)
        self._shared.forget_before(end - (MAX_PAST if self._with_bursts else 1))
        return residual

    def _review(self, at: int) -> None:
        known = ~np.isnan(self.past.measured(self._reviewed, at)[0]).all(axis=0)
        self._fresh += int(known.sum())
        self.known += int(known.sum())
        earlier, due = None, LEAST_SAMPLES
        if (subtraction := self._subtraction) is not None:
            # A coupling that did harm at two reviews in a row has changed for good.
            if self._outdated and subtraction.outdated:
                self._since = self._reviewed
            else:
                earlier = subtraction.lesson
                due = earlier.samples // 2 if earlier.samples < MAX_PAST else MAX_PAST
            self._outdated = subtraction.outdated
        if self._fresh >= due:
            self._learn(at, earlier)
        length = self._subtraction.lesson.samples if self._subtraction else 0
        wait = int(np.clip(REVIEW_SHARE * length, MIN_REVIEW, MAX_REVIEW))
        self._reviewed, self._next_review = at, at + wait - wait % STEP
        self.past.forget_before(at - MAX_PAST)

    def _learn(self, at: int, earlier: Lesson | None) -> None:
        start = max(self._since, at - MAX_PAST)
        if (lesson := learn(self.past, start, at, self.filter_ahead, earlier)) is None:
            return
        records = self._subtraction.records if self._subtraction else no_records(self.past.channels)
        # The newer filter has its own gain, and a coupling that has gone must be proved again.
        records[LASTING, 2:4] /= 4
        for group in lesson.groups:
            records[LASTING][:, group.channels] *= bool(
                earlier and (lesson.cycle or len(group.coupling.tiles))
            )
        # The trackings need the recent past too. It has been learnt from, so it proves nothing.
        first = at - min(MEMORIES[0], at - start) // STEP * STEP
        self._subtraction = Subtraction(lesson, records, self.past, first, self.filter_ahead)
        last = self._subtraction.shared_until(at)[:, -1]
        self._subtraction.records = records
        self._fade = at, self._shared.read(at - 1, at)[0] - last
        self._fresh, self._outdated, self._flat.limits = 0, False, lesson.longest_runs
        if self._with_bursts:
            self._bursts = Bursts.of(self._subtraction.estimates(start, at)[0], lesson.scales)
