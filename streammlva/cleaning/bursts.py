"""Keeps of the shared part only what stands out from its usual level, such as blinks."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from streammlva.cleaning.filtering import autocorrelate

# A burst begins at the first multiple of the median power, and is whole from the second. Gaussian
# noise passes three standard deviations, which is 20 medians, for 0.3% of the time.
ONSET, WHOLE = 12.0, 24.0
# In widths: how far a burst's flanks reach, and the stretch whose mean is the level.
FLANK, LEVEL = 3, 64


@dataclass(frozen=True)
class Bursts:
    """Attributes:
    width: The lag at which the shared part's autocorrelation has fallen to a half.
    usual: The median of its power over that many samples.
    """

    width: int
    usual: float

    @classmethod
    def of(cls, shared: np.ndarray, scales: np.ndarray) -> "Bursts":
        """From the (c, n) shared part, whose channels count by these factors."""
        shared = shared * scales[:, None]
        longest = max(2, shared.shape[1] // LEVEL)
        lags = autocorrelate(_off_level(shared, 4 * longest), longest).sum(axis=0)
        width = int(np.append(lags > lags[0] / 2, False)[1:].argmin()) + 1
        power = _trailing(np.square(_off_level(shared, LEVEL * width)).sum(axis=0), width)
        return cls(width, float(np.median(power)))

    @property
    def past(self) -> int:
        """How many earlier samples `keep` needs."""
        return (LEVEL + 3 * FLANK) * self.width

    def keep(self, shared: np.ndarray, scales: np.ndarray, ahead: int) -> np.ndarray:
        """The bursts of a (c, n) shared part, judged by at most `ahead` later samples."""
        width, flank = self.width, FLANK * self.width
        moving = _off_level(shared, LEVEL * width)
        power = _trailing(np.square(scales) @ np.square(moving), width) / (self.usual + 1e-300)
        share = np.clip((power - ONSET) / (WHOLE - ONSET), 0, 1)
        ahead = min(ahead, flank + width)
        share = np.append(share, np.zeros(ahead))
        share = maximum_filter1d(share, ahead + flank, origin=(ahead + flank - 1) // 2)
        return moving * _trailing(share, max(1, ahead // 2))[ahead:]


def _trailing(rows: np.ndarray, length: int) -> np.ndarray:
    return uniform_filter1d(rows, length, mode="nearest", origin=(length - 1) // 2)


def _off_level(rows: np.ndarray, length: int) -> np.ndarray:
    return rows - _trailing(rows, length)
