"""Estimates the shared part as samples come, with a new lesson whenever the past has grown."""

from copy import deepcopy
from dataclasses import dataclass
from functools import partial

import numpy as np

from streammlva.cleaning.background import ComingLesson, Pace
from streammlva.cleaning.cascade import LASTING, no_records
from streammlva.cleaning.guard import LevelGuard
from streammlva.cleaning.lesson import LEAST_SAMPLES, Lesson, learn, most_samples
from streammlva.cleaning.past import Past
from streammlva.cleaning.seam import SEAM, Seam
from streammlva.cleaning.subtraction import Subtraction
from streammlva.cleaning.tracking import MEMORIES, STEP
from streammlva.cleaning.trust import gains_of, with_fresh_gains

# A lesson is learnt from at most this many samples.
MAX_PAST = 2**15
# The next comes when the stream has grown by the first share. Once the past is full, it can only be
# fresher and no better, so it waits for the second, or for this many samples.
GROWTH, LATER_GROWTH, MAX_WAIT = 0.5, 2.0, 2**17
# One of more samples than this is learnt in the background, and takes over at a later review.
# A long one is given time: this share of its length beyond that many samples.
IN_LINE, PATIENCE, QUICK = 2**10, 1 / 4, 2**13
# Whether one is due is asked at this share of the last one's length, within these bounds.
REVIEW_SHARE, MIN_REVIEW, MAX_REVIEW = 1 / 8, 2 * STEP, 2**11


def past_length(channels: int) -> int:
    """How many samples a live cleaner keeps, which bounds its memory and a lesson's cost."""
    return min(most_samples(channels), MAX_PAST)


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
    samples: np.ndarray
    known: np.ndarray

    @classmethod
    def of(cls, lesson: Lesson, records: np.ndarray, past: Past) -> "Knowledge":
        kept = past_length(past.channels) if lesson.cycle else 0
        samples = np.vstack(past.measured(max(past.start, past.end - kept), past.end))
        return cls(lesson, records, np.nan_to_num(samples), ~np.isnan(samples))

    @property
    def channels(self) -> tuple[int, int]:
        return self.records.shape[2], len(self.lesson.terms.centre)

    def past(self) -> Past:
        past = Past(*self.channels)
        past.append(*np.split(np.where(self.known, self.samples, np.nan), [past.channels]))
        return past


class Learner:
    """Every decision falls at a sample number that the input alone fixes.

    Args:
        ahead: How many later samples each estimate waits for.

    Attributes:
        known: How many samples it has had to learn from.
    """

    def __init__(self, channels: int, other_channels: int, ahead: int, rate_hz: float) -> None:
        self.past, self._ahead = Past(channels, other_channels), ahead
        self._subtraction: Subtraction | None = None
        # The end of what has been estimated, and the end of the last gap, which is not given out.
        self._done = self._wanted = 0
        self._seam, self._guard = Seam(channels), LevelGuard(channels)
        self._coming: ComingLesson | None = None
        self._pace = Pace(rate_hz)
        # Lessons use the samples from `_since` on. The next is due when that many are known.
        self._since = self._reviewed = self.known = 0
        self._next_review, self._due, self._outdated = MIN_REVIEW, LEAST_SAMPLES, False

    def push(self, rows: np.ndarray) -> np.ndarray:
        """The next (channels, m) estimates, given the signal and then the others."""
        pieces = [np.zeros((self.past.channels, 0))]
        while rows.shape[1]:
            count = self._next_review + self._ahead - self.past.end
            self.past.append(*np.split(rows[:, :count], [self.past.channels]))
            rows = rows[:, count:]
            pieces += self._advance()
        return np.hstack(pieces)

    def flush(self) -> np.ndarray:
        self.past.append_gap(self._ahead)
        pieces, self._wanted = self._advance(), self.past.end
        return np.hstack([np.zeros((self.past.channels, 0)), *pieces])

    def knowledge(self) -> Knowledge | None:
        if (subtraction := self._subtraction) is None:
            return None
        return Knowledge.of(subtraction.lesson, subtraction.records, self.past)

    def resume(self, knowledge: Knowledge) -> None:
        """Start from what was learnt earlier, as if after a gap."""
        self.past, lesson = knowledge.past(), knowledge.lesson
        self.past.append_gap(-self.past.end % STEP)
        at = self._done = self._wanted = self._reviewed = self.past.end
        self.known, self._next_review = lesson.samples, at + MIN_REVIEW
        self._due = self.known + min(int(GROWTH * self.known), MAX_PAST)
        self._subtraction = Subtraction(lesson, knowledge.records, self.past, at, self._ahead)

    def _advance(self) -> list[np.ndarray]:
        pieces = []
        while (start := self._done) < self.past.end - self._ahead:
            self._done = end = min(self.past.end - self._ahead, self._next_review)
            shared = np.zeros((self.past.channels, end - start))
            if self._subtraction is not None:
                shared = self._subtraction.shared_until(end)
            shared = self._seam(shared, start, self.past)
            shared = self._guard(self.past.measured(start, end)[0], shared)
            pieces.append(shared[:, max(0, self._wanted - start) :])
            if end == self._next_review:
                self._review(end)
        return pieces

    def _review(self, at: int) -> None:
        self.known += self.past.count_known(self._reviewed, at)
        length = past_length(self.past.channels)
        if self._coming is not None and at >= self._coming.due:
            self._adopt(self._coming.result(), at, afresh=False)
        earlier = None
        if (subtraction := self._subtraction) is not None:
            # A coupling that did harm at two reviews in a row has changed for good.
            if (outdated := subtraction.review()) and self._outdated:
                self._since, self._due = self._reviewed, 0
            else:
                earlier = subtraction.lesson
            self._outdated = outdated
        if self.known >= self._due and not (earlier and self._coming):
            self._learn(max(self._since, at - length), at, earlier)
        wait = REVIEW_SHARE * (self._subtraction.lesson.samples if self._subtraction else 0)
        wait = int(np.clip(wait, MIN_REVIEW, MAX_REVIEW))
        self._reviewed, self._next_review = at, at + wait - wait % STEP
        self.past.forget_before(at - length)

    def _learn(self, start: int, at: int, earlier: Lesson | None) -> None:
        known = self.past.count_known(start, at)
        # After a long outage the past holds little, and the last lesson is worth more.
        if known < (min(earlier.samples, at - start) / 2 if earlier else LEAST_SAMPLES):
            return
        age, is_full = min(at - self._since, self.known), start > self._since
        wait = min(LATER_GROWTH * age, MAX_WAIT) if is_full else GROWTH * known
        self._due = self.known + int(wait)
        is_live = self._pace.is_live(at)
        if earlier and known > IN_LINE:
            work = partial(learn, deepcopy(self.past), start, at, self._ahead, earlier)
            self._coming = ComingLesson(work, at + int(PATIENCE * (known - QUICK)), is_live)
        else:
            self._adopt(learn(self.past, start, at, self._ahead, earlier), at, afresh=not earlier)

    def _adopt(self, lesson: Lesson | None, at: int, afresh: bool) -> None:
        self._coming = None
        if lesson is None:
            return
        records = self._subtraction.records if self._subtraction else no_records(self.past.channels)
        records = with_fresh_gains(records)
        # The new lesson may do what the trackings were trusted for.
        records[LASTING + 1 :] /= 4
        # A coupling that has gone must be proved again.
        for group in lesson.groups:
            coupled = lesson.cycle or len(group.coupling.tiles)
            records[LASTING][:, group.channels] *= bool(coupled and not afresh)
        # The trackings need the recent past too. It has been learnt from, so it proves nothing.
        first = at - min(MEMORIES[0], at - max(self._since, self.past.start)) // STEP * STEP
        self._subtraction = Subtraction(lesson, records, self.past, first, self._ahead)
        if first < at - SEAM:
            self._subtraction.shared_until(at - SEAM)
        self._subtraction.records = records
        recent = self._subtraction.shared_until(at)
        self._seam.join(at, recent, lesson.wander * gains_of(records[LASTING]) ** 2, lesson.samples)
        self._subtraction.review()
        self._subtraction.records, self._outdated = records, False
