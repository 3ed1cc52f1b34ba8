"""Joins the estimates of two lessons, since a step between them would look like an event."""

import numpy as np

from streammlva.cleaning.past import Past
from streammlva.waveform.periodicity import autocorrelate

# Their levels are compared over this many samples, so that one event cannot pass for a level.
SEAM = 256
# What else differs fades over this many times the lag at which it has forgotten itself.
PASSING = 8
# A difference of level fades over this share of the lesson's length.
FADING_SHARE = 1 / 4


class Seam:
    """Carries the last lesson's estimate over into the next one's."""

    def __init__(self, channels: int) -> None:
        self._given, self._at = np.zeros((channels, SEAM)), 0
        self._kept = np.zeros((channels, 1))
        self._fading: list[tuple[np.ndarray, np.ndarray]] = []

    def join(self, at: int, recent: np.ndarray, wander: np.ndarray, samples: int) -> None:
        """A new lesson takes over, which would have given these (c, n) estimates before `at`.

        Args:
            wander: (c,) a difference of level up to this is drift, which must stay out.
            samples: How many the lesson was learnt from.
        """
        differences = self._given[:, -recent.shape[1] :] - recent
        level = differences.mean(axis=1, keepdims=True)
        self._at, self._kept = at, level.clip(-wander[:, None], wander[:, None])
        lags = autocorrelate(differences - level, differences.shape[1])
        self._fading = [
            (level - self._kept, np.array(FADING_SHARE * samples)),
            (differences[:, -1:] - level, PASSING * (lags[:, 1:] > 0).argmin(axis=1)[:, None] + 1),
        ]

    def __call__(self, shared: np.ndarray, start: int, past: Past) -> np.ndarray:
        """The (c, n) estimates from `start` on, with what is left of the seam."""
        since, seam = np.arange(shared.shape[1]) + start - self._at, self._kept
        for step, length in self._fading:
            if since[0] < length.max():
                seam = seam + step * (1 - since / length).clip(0)
        if seam.any():
            shared = shared + seam * past.known(start, start + shared.shape[1])
        self._given = np.hstack([self._given, shared[:, -SEAM:]])[:, -SEAM:]
        return shared
