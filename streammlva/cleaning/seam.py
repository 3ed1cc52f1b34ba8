"""Joins the estimates of two lessons, since a step between them would look like an event."""

import numpy as np

from streammlva.cleaning.filtering import extract
from streammlva.cleaning.past import Past
from streammlva.cleaning.whitening import continuation

# They are compared over at most this many samples.
SEAM = 256
# A difference of level fades over this share of the lesson's length.
FADING_SHARE = 1 / 4


class Seam:
    """Carries the last lesson's estimate over into the next one's."""

    def __init__(self, channels: int) -> None:
        self._given, self._at = np.zeros((channels, SEAM)), 0
        self._kept = self._level = np.zeros((channels, 1))
        self._passing, self._fading = np.zeros((channels, 0)), 1.0

    def join(self, at: int, recent: np.ndarray, wander: np.ndarray, samples: int) -> None:
        """A new lesson takes over, which would have given these (c, n) estimates before `at`.

        Their difference goes on as its own past predicts, so it ends at the signal's own pace.

        Args:
            wander: (c,) a difference of level up to this is drift, which must stay out.
            samples: How many the lesson was learnt from.
        """
        count = recent.shape[1]
        differences = self._given[:, SEAM - count :] - recent
        level = differences.mean(axis=1, keepdims=True)
        self._at, self._kept = at, level.clip(-wander[:, None], wander[:, None])
        self._level, self._fading = level - self._kept, FADING_SHARE * samples
        self._passing = (continuation(differences, count) - level) * np.linspace(1, 0, count)

    def __call__(self, shared: np.ndarray, start: int, past: Past) -> np.ndarray:
        """The (c, n) estimates from `start` on, with what is left of the seam."""
        first, count, seam = start - self._at, shared.shape[1], self._kept
        if first < max(self._fading, SEAM):
            seam = seam + self._level * (1 - (first + np.arange(count)) / self._fading).clip(0)
            seam += extract(self._passing, first, first + count)
        if seam.any():
            shared = shared + seam * past.known(start, start + count)
        self._given = np.hstack([self._given, shared[:, -SEAM:]])[:, -SEAM:]
        return shared
