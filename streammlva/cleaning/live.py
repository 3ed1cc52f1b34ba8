"""The way of a live sample: flat spells, bursts if asked for, the estimate, and the residual."""

import numpy as np

from streammlva.cleaning.bursts import LiveBursts
from streammlva.cleaning.flatness import FlatRuns
from streammlva.cleaning.learner import MAX_PAST, Learner
from streammlva.cleaning.one_thread import one_thread
from streammlva.cleaning.share import ExplainedShare


class Live:
    """Takes and gives (channels, n) rows, `ahead` samples late.

    Attributes:
        filter_ahead: How much of that wait is the filters'. To tell a burst takes the rest.
    """

    def __init__(
        self, channels: int, other_channels: int, ahead: int, bursts: bool, rate_hz: float
    ) -> None:
        self.channels, self.other_channels = channels, other_channels
        self.filter_ahead = ahead // 4 if bursts else ahead
        self._flat = FlatRuns(channels + other_channels)
        wait = ahead - self.filter_ahead
        self.bursts = LiveBursts(channels, other_channels, wait) if bursts else None
        self.learner = Learner(channels, other_channels, self.filter_ahead, rate_hz)
        self.share, self._waiting = ExplainedShare(channels, MAX_PAST), np.zeros((channels, 0))
        self._gate = np.zeros(0)

    @one_thread()
    def push(self, signal: np.ndarray, others: np.ndarray) -> np.ndarray:
        if not signal.shape[1]:
            return signal
        self._waiting = np.hstack([self._waiting, signal])
        rows = self._flat.as_missing(np.vstack([signal, others]))
        return self._less(self._estimate(self.bursts.push(rows) if self.bursts else rows))

    def flush(self) -> np.ndarray:
        earlier = [self._estimate(self.bursts.flush())] if self.bursts else []
        return self._less(np.hstack([*earlier, self.learner.flush()]))

    def _estimate(self, rows: np.ndarray) -> np.ndarray:
        if self.bursts:
            rows, self._gate = rows[:-1], np.append(self._gate, rows[-1])
        return self.learner.push(rows)

    def _less(self, shared: np.ndarray) -> np.ndarray:
        signal, self._waiting = np.split(self._waiting, [shared.shape[1]], axis=1)
        if self.bursts:
            gate, self._gate = np.split(self._gate, [shared.shape[1]])
            shared = shared * gate
        self.share.add(signal, residual := signal - shared)
        return residual
