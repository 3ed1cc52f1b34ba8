"""What a lesson says of the shared part, before any of it is trusted."""

import numpy as np

from streammlva.cleaning.lesson import Lesson
from streammlva.cleaning.past import Past
from streammlva.cleaning.recurrences import Recurrences
from streammlva.cleaning.terms import LEADING


class Estimates:
    """Reads the past as the lesson does: as it is, or less its recurrences.

    Args:
        ahead: How many later samples of the others may be read.
        among: Neighbours come from before this sample; by default from before their own time.
    """

    def __init__(self, lesson: Lesson, past: Past, ahead: int, among: int | None = None) -> None:
        self._lesson, self._past = lesson, past
        self._recurrences = lesson.cycle and Recurrences(lesson.cycle, past, ahead, among)
        self.ahead = self._recurrences.spare_ahead if self._recurrences else ahead

    def __call__(self, start: int, end: int, shift: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The lasting estimate, and the leading terms from `shift` samples later."""
        (behind, ahead), channels = self._lesson.reach, self._past.channels
        first, last = start - behind, end + max(ahead, shift)
        others, recurring = self._past.others(first, last), np.zeros(())
        if self._recurrences:
            both = self._recurrences(first, last)
            others, recurring = others - both[channels:], both[:channels, behind : end - first]
        terms = self._lesson.terms(others)
        leading = terms[: min(LEADING, len(others)), behind + shift : end - first + shift]
        return recurring + self._lesson.predict(terms, behind, end - first), leading
