"""Models of each format, fitted on the start of `signals.npy`, and what they gave on its end."""

from pathlib import Path

import numpy as np
import pytest

from streammlva import Processor, StreamModel
from tests.stream.scenes import changed, coordinates, feed, of_kind

FIXTURES = Path(__file__).parent / "fixtures"
RATES = {"a": 100, "b": 100}
SIGNALS = np.load(FIXTURES / "signals.npy")


def load(name):
    return StreamModel.load(FIXTURES / f"format-{name}.mlva")


@pytest.mark.parametrize("name", ["1-windows", "1-waveforms", "2-auto"])
def test_a_stored_model_gives_the_coordinates_that_it_gave(name):
    events = feed(
        Processor(RATES, model=load(name)), dict(zip(RATES, SIGNALS[700:].T, strict=True))
    )
    found = np.delete(coordinates(events)[-40::4], 1, axis=1)
    expected = np.loadtxt(FIXTURES / f"format-{name}.csv", delimiter=",")
    # These specific coordinates read the canceller, which is no part of the model and may improve.
    loose = np.array([0, 0, 0, 1, 1, 1, 1, 0]) * (name == "2-auto")
    assert (np.abs(found - expected).mean(axis=0) < 1e-5 + 0.35 * loose).all()


@pytest.mark.parametrize("name", ["3-rhythm", "3-states"])
def test_a_stored_memory_and_baseline_give_what_they_gave(name):
    """Each row of the table: a window's time, its common coordinates, novelty and anomaly."""
    sensors = dict(zip(RATES, SIGNALS[700:].T, strict=True))
    windows = of_kind(feed(Processor(RATES, model=load(name)), sensors), "embedding")[-40::4]
    found = [[e.time_s, *e.common, e.novelty, e.anomaly] for e in windows]
    expected = np.loadtxt(FIXTURES / f"format-{name}.csv", delimiter=",")
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("name", ["1-windows", "1-waveforms"])
def test_a_stream_that_starts_from_an_old_model_can_refit(name):
    model = load(name)
    processor = Processor(RATES, changed(model.settings, warmup_s=8, refit_every_s=8), model=model)
    events = feed(processor, dict(zip(RATES, SIGNALS.T, strict=True)))
    assert [event.outcome for event in of_kind(events, "model")] == ["adopted", "adopted"]
