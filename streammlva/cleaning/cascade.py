"""Subtracts a lesson's estimates one after another, each as far as it has earned trust."""

import numpy as np
from scipy.ndimage import minimum_filter1d

from streammlva.cleaning.filtering import convolve
from streammlva.cleaning.lesson import Group
from streammlva.cleaning.memory import BLOCK, Memory, Tail
from streammlva.cleaning.tracking import MEMORIES, Tracking
from streammlva.cleaning.trust import RECORD_SIZE, Trust
from streammlva.cleaning.whitening import Noise

# The stages: the lasting coupling, and then each tracking.
LASTING, STAGES = 0, 1 + len(MEMORIES)
# Over how many samples each stage's record is kept.
RECORDS = (2**15, *(8 * memory for memory in MEMORIES))
# Tracking uses each input at up to this many lags, about 0, and has at most this many regressors.
MAX_LAGS, MAX_REGRESSORS = 9, 36
# Tracking leaves alone what is slower than this many samples: it could only take it for a level.
LEVEL_MEMORY = 64


def no_records(channels: int) -> np.ndarray:
    return np.zeros((STAGES, RECORD_SIZE, channels))


def lag_count(group: Group) -> int:
    return min(MAX_LAGS, MAX_REGRESSORS // len(group.scales))


class Cascade:
    """The running state of one group of channels."""

    def __init__(self, group: Group, both_ways: bool) -> None:
        self.group, order = group, len(group.noise.whitener) - 1
        channels = len(group.channels)
        self._trusts = [Trust(memory, order + BLOCK, channels, both_ways) for memory in RECORDS]
        self.lasting = self._trusts[LASTING]
        self._trackings = [Tracking(memory, both_ways) for memory in MEMORIES]
        self._tails = [Tail(order) for _ in range(4)]
        self._alone = Tail(len(group.alone.whitener) - 1)
        self._known, self._unfilled = Tail(BLOCK), order
        self._lags, self._colour = Tail(lag_count(group) - 1), group.noise.colour()
        self._tracked = Tail(len(self._colour) - 1)
        self._level = Level(both_ways)
        # Innovations are near 1, and those of a whole recording fill much memory.
        self._dtype = np.float32 if both_ways else np.float64

    @property
    def records(self) -> np.ndarray:
        """(STAGES, RECORD_SIZE, channels) each stage's `Trust.record`."""
        return np.array([trust.record for trust in self._trusts])

    @records.setter
    def records(self, records: np.ndarray) -> None:
        for trust, record in zip(self._trusts, records, strict=True):
            trust.record = record

    def __call__(
        self,
        signal: np.ndarray,
        leading: np.ndarray,
        lasting: np.ndarray,
        unseen: np.ndarray | None,
        finished: int,
    ) -> np.ndarray:
        """The (c, n) shared part of a piece, whose length is a multiple of `tracking.STEP`.

        Args:
            signal: With NaN where it or all the others are missing.
            leading: The leading terms, from up to half of the `lag_count` later.
            lasting: The lesson's estimate.
            unseen: What to judge that by, if it was fitted to this very piece.
        """
        group, known = self.group, ~np.isnan(signal)
        judged = lasting if unseen is None else unseen
        counted = self._known(known, finished)
        # Innovations just after a missing sample say little.
        if not counted.all():
            counted = minimum_filter1d(counted, BLOCK + 1, origin=BLOCK // 2)
        # Nor do those from before the whitener is full, at which it rings.
        counted = counted[:, BLOCK:] & (np.arange(known.shape[1]) >= self._unfilled)
        self._unfilled -= finished
        left = self._unit(self._white(0, signal - judged, known, finished), group.noise, counted)
        alone = convolve(self._alone(signal, finished, known), group.alone.whitener)
        alone = self._unit(alone, group.alone, counted)
        innovations = self._unit(self._white(1, judged, known, finished), None, counted)
        target = left + innovations
        gains = self.lasting(target, innovations, alone, finished)
        if unseen is not None:
            innovations = self._unit(self._white(3, lasting, known, finished), None, counted)
        target -= gains * innovations
        shared, proved = gains * lasting, gains > 0

        inputs = np.vstack([group.mixture @ lasting, leading]) * group.scales[:, None]
        inputs -= self._level(inputs, finished)
        anywhere = known.any(axis=0)
        inputs = self._lags(self._white(2, inputs, anywhere, finished), finished)
        regressors = _lagged(inputs.astype(self._dtype), known.shape[1]) * counted.any(axis=0)
        tracked = np.zeros_like(target)
        for trust, stage in zip(self._trusts[LASTING + 1 :], self._trackings, strict=True):
            innovations = stage(target, regressors, finished)
            rival = target if proved.all() else np.where(proved, target, alone)
            if (gains := trust(target, innovations, rival, finished, self.lasting)).any():
                innovations *= gains
                target, tracked = target - innovations, tracked + innovations
                proved = proved | (gains > 0)
        # Changing taps would spill a loud band of the others into this sensor's quiet ones. Made
        # from its innovations, the estimate's errors have the spectrum of the sensor's own noise.
        if (tracked := self._tracked(tracked, finished)).any():
            shared += convolve(tracked, self._colour) * group.noise.deviations[:, None]
        return shared

    def _unit(self, innovations: np.ndarray, own: Noise | None, counted: np.ndarray) -> np.ndarray:
        """In deviations of the group's noise, about the medians of their `own`."""
        if own is not None:
            innovations = innovations - own.medians[:, None]
        unit = np.zeros(innovations.shape, self._dtype)
        return np.divide(innovations, self.group.noise.deviations[:, None], unit, where=counted)

    def _white(self, tail: int, rows: np.ndarray, known: np.ndarray, finished: int) -> np.ndarray:
        return convolve(self._tails[tail](rows, finished, known), self.group.noise.whitener)


class Level:
    """A running mean."""

    def __init__(self, both_ways: bool) -> None:
        self._sums = Memory(LEVEL_MEMORY, both_ways)

    def __call__(self, rows: np.ndarray, finished: int) -> np.ndarray:
        sums = self._sums(np.vstack([rows, np.ones(rows.shape[1])]).T, finished).T
        return sums[:-1] / np.maximum(sums[-1], 1e-9)


def _lagged(rows: np.ndarray, count: int) -> np.ndarray:
    return np.vstack([rows[:, lag : lag + count] for lag in range(rows.shape[1] - count + 1)])
