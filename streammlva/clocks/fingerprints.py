"""A memory of a sensor's recent samples, which tells a resent chunk from a new one."""

import numpy as np

REMEMBERED_SAMPLES = 2**16
# A checkpoint keeps one fingerprint for each of this many seconds.
SAVED_SECONDS = 128
# Short chunks are fingerprinted this many at a time, since a call costs more than its samples.
BATCH_CHUNKS = 64
# A sample's fingerprint is odd. These stand for a sample never seen, and for one reported lost.
_UNKNOWN, _LOST = 0, 2


class Fingerprints:
    """A 32-bit number for each of the last `REMEMBERED_SAMPLES` counts."""

    def __init__(self, rate_hz: float) -> None:
        self._ring = np.zeros(REMEMBERED_SAMPLES, "<u4")
        self._saved_ages = np.arange(1, REMEMBERED_SAMPLES, max(1, round(rate_hz)))[:SAVED_SECONDS]
        self._recent: list[np.ndarray] = []
        self._recent_end = 0

    def add(self, end: int, rows: np.ndarray) -> None:
        """Remember the rows before count `end`."""
        if end - len(rows) != self._recent_end:
            self._catch_up()
        if len(rows):
            self._recent.append(rows)
            self._recent_end = end
        if len(self._recent) >= BATCH_CHUNKS or len(rows) > BATCH_CHUNKS:
            self._catch_up()

    def skip(self, end: int, samples: int, *, expected: bool) -> None:
        """Pass over lost samples. If they are `expected` to turn up late, they count as seen."""
        self._catch_up()
        mark = _LOST if expected else _UNKNOWN
        self._write(end, np.full(min(samples, REMEMBERED_SAMPLES), mark))

    def clear(self) -> None:
        self._ring[:], self._recent = _UNKNOWN, []

    def match(self, first: int, rows: np.ndarray, end: int) -> bool | None:
        """Whether the rows before count `end` were seen before; None if none is remembered."""
        if end - first > REMEMBERED_SAMPLES:
            return False
        self._catch_up()
        new = _of(rows[: end - first])
        known = self._ring[np.arange(first, first + len(new)) % REMEMBERED_SAMPLES]
        return bool(((known == new) | (known % 2 == 0)).all()) if known.any() else None

    def save(self, count: int, end: int) -> bytes:
        """A sparse copy, going back from `count`, of what is known before `end`."""
        self._catch_up()
        counts = count - self._saved_ages
        known = self._ring[counts % REMEMBERED_SAMPLES]
        known[counts >= end] = _UNKNOWN
        return known.tobytes()

    def load(self, count: int, saved: bytes) -> None:
        known = np.frombuffer(saved, "<u4")
        self._ring[(count - self._saved_ages[: len(known)]) % REMEMBERED_SAMPLES] = known

    def _catch_up(self) -> None:
        if self._recent:
            self._write(self._recent_end, _of(np.concatenate(self._recent)[-REMEMBERED_SAMPLES:]))
            self._recent = []

    def _write(self, end: int, values: np.ndarray) -> None:
        stop = end % REMEMBERED_SAMPLES
        if len(values) <= stop:  # much quicker, and nearly always so
            self._ring[stop - len(values) : stop] = values
        else:
            self._ring[np.arange(stop - len(values), stop)] = values


def _of(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij->i", rows.view(np.uint32)) | 1
