"""How far a window is from the reference, in each sensor and in how the sensors go together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# Keeps novelty above 0, and its logarithm steady, for a window that falls on a landmark.
FLOOR = 0.05
# Sorted rows, or one slow sweep, make held-out folds seem farther than new windows are.
MAX_GROWTH = 6.0


@dataclass(frozen=True)
class Novelty:
    """The root of a weighted sum of squared distances."""

    weights: np.ndarray
    floor: float

    def __call__(self, distances: list[np.ndarray], absent: Sequence[int] = ()) -> np.ndarray:
        weights = self.weights
        if absent:
            # The last distance says how the sensors go together, which takes all of them.
            weights = weights * len(weights) / (len(weights) - len(absent) - 1)
            weights[[*absent, -1]] = 0
        return np.sqrt(weights.dot(distances) + self.floor)


def fit_novelty(
    distances: list[np.ndarray], resolutions: list[float], growths: list[float]
) -> Novelty:
    """Weigh each (N,) squared distance by its usual size, to a geometric mean novelty of 1.

    A distance below its resolution is rounding error, as in a signal that repeats exactly.
    `growths` say how much larger each distance is out of sample, which is where the 1 should hold.
    """
    weights = 1 / (np.quantile(distances, 0.75, axis=1) + resolutions) / len(distances)
    level = np.exp(2 * np.log(Novelty(weights, FLOOR)(distances)).mean())
    weights /= np.clip(growths, 1, MAX_GROWTH)
    return Novelty(weights / level, float(FLOOR / level))
