"""`push` joins short chunks, and nothing that a caller can see shows it."""

import numpy as np
import pytest

from streammlva import InputError, Processor
from streammlva.clocks.chunk import Chunk, ShortChunks
from tests.stream.scenes import RATES, assert_same_output, cycles, of_kind


def started():
    return Processor(RATES, preset="auto", warmup_s=8, drift=False)


@pytest.mark.parametrize("counted", [True, False])
def test_pushing_equals_accepting_each_chunk(counted):
    sensors, random = cycles(12)[0], np.random.default_rng(0)
    joined, plain, events, expected = started(), started(), [], []
    for first in range(0, 1200, 2):
        for name, samples in sensors.items():
            if counted and random.random() < 0.01:
                continue
            index, rows = np.uint16(first) if counted else None, samples[first : first + 2].copy()
            events += joined.push(name, rows, index=index)
            plain.accept(Chunk(name, rows, index))
            expected += plain.advance()
            rows[:] = np.nan  # as a caller that reuses its buffer
        if random.random() < 0.02:
            assert (joined.status(), joined.time_s) == (plain.status(), plain.time_s)
        elif random.random() < 0.02:
            assert joined.checkpoint() == plain.checkpoint()
        elif random.random() < 0.01:
            events, expected = events + joined.mark("here"), expected + plain.mark("here")
    assert len(of_kind(expected, "embedding")) > 100
    assert events + joined.finish() == expected + plain.finish()


def test_a_wrong_chunk_is_refused_at_once_and_loses_nothing():
    sensors, processor, other = cycles(10)[0], started(), started()
    events = []
    for first in range(0, 1000, 4):
        for name, samples in sensors.items():
            events += processor.push(name, samples[first : first + 4])
        with pytest.raises(InputError, match="channels"):
            processor.push("left", np.zeros((1, 3)))
    expected = [event for name in sensors for event in other.push(name, sensors[name])]
    assert_same_output(events + processor.finish(), expected + other.finish())


def test_all_but_the_latest_chunk_are_joined():
    short, rows = ShortChunks(), np.arange(12.0)[:, None]
    short.expect_after(Chunk("a", rows[:2], 0), {"a": 8})
    held = [short.hold("a", rows[first : first + 2], first, "") for first in (2, 4, 6, 8)]
    assert held == [True, True, True, False]
    released = [(chunk.index, chunk.samples.ravel().tolist()) for chunk in short.release()]
    assert released == [(2, [2, 3, 4, 5]), (6, [6, 7])]
