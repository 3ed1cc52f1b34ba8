"""When to refit, and which refit to reject. `Processor` and `OnlineMLVA` both follow this."""

import math
from collections import deque
from statistics import median, median_low

import numpy as np

from streammlva.errors import FitError
from streammlva.manifold.mlva import MLVA
from streammlva.manifold.shared_score import MIN_SHARED
from streammlva.stream.events import Trigger

# ADWIN expects unit scale: the logarithm of novelty moves about this much between steady blocks.
BLOCK_SPREAD = 0.08
# An outlying block, such as an artefact, counts as no more than this factor from the usual.
MAX_RISE = 2.0
# A rise smaller than this factor, in most of the last blocks, may be real but is not worth a fit.
MIN_RISE = 1.2
RECENT_BLOCKS = 10
# A model's first blocks set its usual novelty, up to this: above it, the model never fitted.
MAX_USUAL = 1.5
# ADWIN starts with this many blocks at the usual novelty, so that it can see an early change.
PRIMING_BLOCKS = 40


class UnsharedError(FitError):
    """A refit found nothing shared. The old model stays, but its coordinates are in doubt."""


class RefitPolicy:
    """Asks for fits by a timer and on drift. Times are in any one unit: seconds, or windows.

    Args:
        warmup: Also the wait after a provisional fit.
        interval: The time between refits; 0 for no timer.
        retry: The wait after a fit that was rejected.
    """

    def __init__(self, warmup: float, interval: float, retry: float) -> None:
        self._warmup, self._interval, self._retry = warmup, interval or math.inf, retry
        self.drift = DriftDetector()
        self._due = self._early = 0.0
        self._fitted = self._drifted = self._rejected = self._on_drift = False

    def check_drift(self) -> None:
        """Close the block of novelty that `drift` has observed since the last check."""
        self._drifted |= self.drift.close_block()

    def trigger(self, now: float, provisional: bool | None = None) -> Trigger | None:
        """Why a fit is wanted now, if one is.

        By default a fit on drift is provisional, since it saw only the start of the change.
        """
        if self._drifted and not self._rejected:
            return "drift"
        if provisional is None or self._interval == math.inf:
            provisional = self._on_drift
        if now < (self._early if provisional else self._due):
            return None
        return "timer" if self._fitted else "warmup"

    def adopted(self, now: float, trigger: Trigger) -> None:
        self._due, self._early = now + self._interval, now + min(self._interval, self._warmup)
        self._on_drift = trigger == "drift"
        self._fitted, self._drifted, self._rejected = True, False, False
        self.drift = DriftDetector()

    def rejected(self, now: float) -> None:
        self._due = self._early = now + min(self._retry, self._interval)
        self._rejected = True


def reject_if_unshared(fitted: MLVA, previous: MLVA) -> None:
    """Other warnings reject nothing: a reference across a change of source is bound to have one."""
    if fitted.shared_ < MIN_SHARED <= previous.shared_:
        raise UnsharedError(
            f"the sensors shared a variable, but no longer do (score {fitted.shared_:.2f}): "
            "check that each still sees the source"
        )


class DriftDetector:
    """ADWIN on block means of log novelty; single windows are too correlated for it."""

    def __init__(self) -> None:
        # Slow to import, and a fit's worker loads this module but watches no drift.
        from river.drift import ADWIN

        self._sum = 0.0
        self._count = 0
        self._recent: deque[float] = deque(maxlen=RECENT_BLOCKS)
        self._usual: float | None = None
        self._blocks_since_change = math.inf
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
        self._recent.append(self._sum / self._count)
        self._sum, self._count = 0.0, 0
        if self._usual is not None:
            self._update(self._recent[-1] - self._usual)
        elif len(self._recent) == RECENT_BLOCKS:
            self._usual = min(max(median(self._recent), 0.0), math.log(MAX_USUAL))
            for block in self._recent:
                self._update(block - self._usual)
        else:
            return False
        risen = median_low(self._recent) - self._usual > math.log(MIN_RISE)
        return risen and self._blocks_since_change < RECENT_BLOCKS

    def _update(self, rise: float) -> None:
        limit = math.log(MAX_RISE)
        self._adwin.update(min(max(rise, -limit), limit) / BLOCK_SPREAD)
        self._blocks_since_change = (
            0 if self._adwin.drift_detected else self._blocks_since_change + 1
        )
