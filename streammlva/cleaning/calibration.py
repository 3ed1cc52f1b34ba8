"""Learns from a whole stretch at once, and tests that on samples that were held out."""

from dataclasses import dataclass

import numpy as np

from streammlva.cleaning.cascade import LASTING, no_records
from streammlva.cleaning.estimates import Estimates
from streammlva.cleaning.lesson import (
    Lesson,
    excerpts,
    learn,
    learn_filters,
    most_samples,
    parts_of,
)
from streammlva.cleaning.one_thread import one_thread
from streammlva.cleaning.past import Past
from streammlva.cleaning.subtraction import Subtraction
from streammlva.cleaning.trust import gains_of

# Each half that is tested learns from at most this many samples.
MAX_TAUGHT = 2**14


@dataclass(frozen=True)
class Calibration:
    """What a stretch taught, and what that takes out of it.

    Attributes:
        shared: (channels, n) the trusted estimate.
        unseen: The same, had the lasting coupling of each sample been learnt without it.
    """

    lesson: Lesson
    records: np.ndarray
    shared: np.ndarray
    unseen: np.ndarray


@one_thread()
def calibrate(past: Past, start: int, end: int, ahead: int) -> Calibration | None:
    """None if too few of the samples from `start` to `end` are known."""
    if (lesson := learn(past, start, end, ahead, None)) is None:
        return None
    subtraction = Subtraction(lesson, no_records(past.channels), past, start, ahead, whole=True)
    # No sample is its own neighbour, so recurrences are tested as they are.
    if lesson.cycle or not any(len(group.coupling.tiles) for group in lesson.groups):
        shared = subtraction.shared_until(end)
        return Calibration(lesson, subtraction.records, shared, shared)
    seen = subtraction.estimates(start, end)[0]
    unseen = _cross_validated(past, start, seen, ahead)
    shared, records = subtraction.shared_until(end, unseen), subtraction.records
    unseen = shared + gains_of(records[LASTING])[:, None] * (unseen - seen)
    return Calibration(lesson, records, shared, unseen)


def _cross_validated(past: Past, start: int, seen: np.ndarray, ahead: int) -> np.ndarray:
    unseen, count = np.zeros(seen.shape), seen.shape[1]
    signal, others = past.measured(start, start + count)
    parts, most = parts_of(count), min(MAX_TAUGHT, most_samples(len(signal)) // 2)
    # The even parts test what the odd ones teach, and so back.
    for side in 0, 1:
        if half := learn_filters(*excerpts(signal, others, parts[side::2], most), ahead, None):
            estimates = Estimates(half[0], past, ahead)
            for first, end in parts[1 - side :: 2]:
                part = estimates(start + first, start + end)[0]
                # The half had other means, which would show as steps between the parts.
                unseen[:, first:end] = part + (seen[:, first:end] - part).mean(axis=1)[:, None]
    return unseen
