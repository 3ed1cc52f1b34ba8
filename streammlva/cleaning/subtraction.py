"""Applies one lesson to the samples as they come."""

import numpy as np

from streammlva.cleaning.cascade import Cascade, lag_count
from streammlva.cleaning.estimates import Estimates
from streammlva.cleaning.filtering import extract
from streammlva.cleaning.guard import guarded
from streammlva.cleaning.lesson import Lesson
from streammlva.cleaning.past import Past
from streammlva.cleaning.tracking import STEP


class Subtraction:
    """Gives the shared part from sample `start` on.

    Args:
        records: (STAGES, RECORD_SIZE, channels) each stage's `Trust.record`.
        whole: Whether the past holds a whole recording, all of which may be used.
    """

    def __init__(
        self,
        lesson: Lesson,
        records: np.ndarray,
        past: Past,
        start: int,
        ahead: int,
        whole: bool = False,
    ) -> None:
        self.lesson, self._past = lesson, past
        self.estimates = Estimates(lesson, past, ahead, past.end if whole else None)
        self._cascades = [Cascade(group, whole) for group in lesson.groups]
        self._finished = self._end = start
        self.records = records

    @property
    def records(self) -> np.ndarray:
        records = np.concatenate([cascade.records for cascade in self._cascades], axis=2)
        order = np.concatenate([group.channels for group in self.lesson.groups])
        return records[..., np.argsort(order)]

    @records.setter
    def records(self, records: np.ndarray) -> None:
        for cascade in self._cascades:
            cascade.records = records[..., cascade.group.channels]

    def review(self) -> bool:
        """Whether, since the last review, the lasting coupling mostly harmed what it had helped."""
        trusts = [cascade.lasting for cascade in self._cascades]
        harm = sum(trust.harm[trust.proved].sum() for trust in trusts)
        for trust in trusts:
            trust.harm[:] = 0
        return bool(harm > 0)

    def shared_until(self, end: int, unseen: np.ndarray | None = None) -> np.ndarray:
        """(channels, n) from the end of the last call. See `Cascade` for `unseen`."""
        start, count = self._finished, end - self._finished
        padded, finished = count + -count % STEP, count - count % STEP
        signal = extract(self._past.measured(start, end)[0], 0, padded, np.nan)
        shift = min(self.estimates.ahead, lag_count(self.lesson.groups[0]) // 2)
        estimates = self.estimates(start, end, shift)
        lasting, leading = (extract(rows, 0, padded) for rows in estimates)
        shared = np.empty(signal.shape)
        for cascade in self._cascades:
            rows = cascade.group.channels
            judged = None if unseen is None else extract(unseen[rows], 0, padded)
            shared[rows] = cascade(signal[rows], leading, lasting[rows], judged, finished)
        given, self._end, self._finished = self._end - start, end, start + finished
        return guarded(signal, shared, self.lesson.limits)[:, given:count]
