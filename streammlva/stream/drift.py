"""Notices when windows stop looking like the reference."""

import math

import numpy as np
from river.drift import ADWIN

# ADWIN expects unit scale: the logarithm of novelty moves about this much between steady blocks.
BLOCK_SPREAD = 0.15
# One wild block, such as an artefact, counts as no more than this many spreads.
LARGEST_SCORE = 10.0
# A rise in novelty smaller than this factor may be real, but is not worth a fit.
SMALLEST_RISE = 1.3
# A fit has novelty 1 on its reference by construction, which stands in for a past.
PRIMING_BLOCKS = 40


class DriftDetector:
    """ADWIN on block means of log novelty; single windows are too correlated for it."""

    def __init__(self) -> None:
        self._sum = 0.0
        self._count = 0
        self._adwin = ADWIN(delta=0.002, clock=1, min_window_length=3)
        for _ in range(PRIMING_BLOCKS):
            self._adwin.update(0.0)

    def observe(self, novelty: np.ndarray) -> None:
        scores = np.log(np.maximum(novelty[np.isfinite(novelty)], 1e-3))
        self._sum += float(scores.sum())
        self._count += len(scores)

    def close_block(self) -> bool:
        """End the current block, and say whether novelty has risen."""
        if not self._count:
            return False
        score = min(max(self._sum / self._count / BLOCK_SPREAD, -LARGEST_SCORE), LARGEST_SCORE)
        self._sum, self._count = 0.0, 0
        before = self._adwin.estimation
        self._adwin.update(score)
        return self._adwin.drift_detected and (
            score > max(before, 0) + math.log(SMALLEST_RISE) / BLOCK_SPREAD
        )
