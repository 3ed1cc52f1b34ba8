"""What is known of the two hearts beforehand, and the scale on which evidence is weighed."""

import math
from dataclasses import dataclass

import numpy as np

# The rate at which the preset works; lengths in samples are for it.
RATE_HZ = 250.0
# Evidence is a log-likelihood ratio (LLR), in nats. These are odds of 20 and of 400 to one, and
# the most that one peak can prove.
LIKELY, CERTAIN, MAX_LLR = 3.0, 6.0, 10.0
# The probability of any one exception: an artefact, a dropped beat, a change of rhythm.
RARE = 0.02
# Rates spread about the usual one by this share.
RATE_SPREAD = 0.2
# The spectral centroid of an adult's QRS complex. A fetus's is half as long, and so twice as high.
ADULT_HZ = 14.0


def heavy_tailed(deviation: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """The density of Student's t with three degrees of freedom: real signals have outliers."""
    spread = np.square(deviation)
    spread += 3 * scale * scale
    return 6 * math.sqrt(3) / math.pi * scale * scale * scale / np.square(spread, out=spread)


@dataclass(frozen=True)
class Physiology:
    """A kind of heart.

    Attributes:
        min_rr_s, usual_rr_s, max_rr_s: Its intervals.
        qrs: The samples in its QRS complex, with some margin.
    """

    min_rr_s: float
    usual_rr_s: float
    max_rr_s: float
    qrs: int

    @property
    def refractory(self) -> int:
        """Samples after a beat in which no other can come."""
        return round(self.min_rr_s * RATE_HZ)

    @property
    def cycle(self) -> int:
        """Samples in its usual interval."""
        return round(self.usual_rr_s * RATE_HZ)

    def rate_llr(self, rr_s: float) -> float:
        """0 at the usual interval. Any other is no more than rare: a sick heart must be shown."""
        return math.log(
            RARE + math.exp(-((math.log(rr_s / self.usual_rr_s) / RATE_SPREAD) ** 2) / 2)
        )


FETUS = Physiology(min_rr_s=0.2, usual_rr_s=0.42, max_rr_s=1.3, qrs=16)
ADULT = Physiology(min_rr_s=0.28, usual_rr_s=0.72, max_rr_s=2.0, qrs=32)
