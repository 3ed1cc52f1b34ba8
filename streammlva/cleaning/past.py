"""The recent samples of a sensor and of the others, addressed by sample number."""

import numpy as np

from streammlva.cleaning.filtering import extract
from streammlva.cleaning.memory import Tail
from streammlva.cleaning.whitening import continuation
from streammlva.waveform.sample_buffer import SampleBuffer

# A gap is predicted from this many samples beside it.
CONTINUED = 2048


class Past:
    """NaN is missing.

    Attributes:
        held: The signal and then the others, in which a missing sample repeats the one before it.
    """

    def __init__(self, channels: int, other_channels: int) -> None:
        self.channels, self.other_channels = channels, other_channels
        self.held, self._last = SampleBuffer(0, channels + other_channels), Tail(1)
        self._known = SampleBuffer(0, channels + other_channels, bool)

    @property
    def start(self) -> int:
        return self.held.start

    @property
    def end(self) -> int:
        return self.held.end

    def append(self, signal: np.ndarray, others: np.ndarray) -> None:
        if count := signal.shape[1]:
            rows = np.vstack([signal, others])
            self._known.append((known := ~np.isnan(rows)).T)
            self.held.append(self._last(rows, count, known)[:, 1:].T)

    def append_gap(self, count: int, before: np.ndarray | None = None) -> None:
        """Missing samples, over which the others go on as their own past predicts.

        Args:
            before: The signal and the others that will follow. They lead back into the gap instead.
        """
        near = self.held.read(self.end - CONTINUED, self.end).T
        near = near if before is None else before[:, CONTINUED::-1]
        rows = np.zeros((len(near), count))
        if near.size:
            rows[: self.channels] = np.nan_to_num(near[: self.channels, -1:])
            rows[self.channels :] = continuation(near[self.channels :], count)
        self.held.append(rows.T if before is None else rows.T[::-1])
        self._known.append(np.zeros(rows.T.shape, bool))

    def forget_before(self, start: int) -> None:
        self.held.forget_before(start)
        self._known.forget_before(start)

    def measured(self, start: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        """The signal and the others. The signal is missing too where all the others are."""
        rows, known = self._read(self.held, start, end), self._read(self._known, start, end)
        known[: self.channels] &= known[self.channels :].any(axis=0)
        rows[~known] = np.nan
        return rows[: self.channels], rows[self.channels :]

    def known(self, start: int, end: int) -> np.ndarray:
        """(channels, n) where the signal was measured, and one of the others."""
        signal, others = np.split(self._known.read(start, end).T, [self.channels])
        return signal & others.any(axis=0)

    def count_known(self, start: int, end: int) -> int:
        return int(self.known(start, end).any(axis=0).sum())

    def others(self, start: int, end: int) -> np.ndarray:
        """As filters read them: held over gaps, and beyond the ends, where a step would ring."""
        rows = self.held.read(self.start, self.end)[:, self.channels :].T
        piece = extract(rows, start - self.start, end - self.start, np.nan)
        piece[:, : max(0, self.start - start)] = rows[:, :1]
        piece[:, max(0, self.end - start) :] = rows[:, -1:]
        return piece

    def _read(self, buffer: SampleBuffer, start: int, end: int) -> np.ndarray:
        return extract(buffer.read(self.start, self.end).T, start - self.start, end - self.start)
