import json

import numpy as np
import pytest

from streammlva.view import items
from tests.view.events import values, waveform


def pieces(event, cut_every_s=100):
    return [json.loads(own.encode(range(8))) for own in items.Piece.of(event).cut(cut_every_s)]


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1, 0), (1, 1e6), (1e12, 0)])
def test_a_waveform_keeps_its_shape_in_any_unit(scale, offset):
    samples = offset + scale * np.random.default_rng(0).normal(size=(2, 100))
    (piece,) = pieces(waveform(0, samples))
    assert np.abs(values(piece["signal"]) - samples).max() < np.ptp(samples) / 256
    assert np.abs(values(piece["residual"]) - samples / 8).max() < np.ptp(samples) / 8 / 256
    assert np.abs(values(piece["removed"]) - samples * 7 / 8).max() < np.ptp(samples) / 256


def test_single_samples_flat_lines_and_non_numbers_survive():
    (piece,) = pieces(waveform(0, [[1234.5], [0.0], [np.nan], [np.inf]]))
    np.testing.assert_allclose(values(piece["signal"]), [[1234.5], [0], [0], [0]], rtol=1e-5)


def test_thinning_a_fast_wide_sensor_keeps_its_spikes():
    samples = np.zeros((50, 4001))
    samples[0, [1003, 4000]] = -7, 5
    (piece,) = pieces(waveform(0, samples, rate_hz=20_000))
    thinned = values(piece["signal"])
    assert piece["rate_hz"] == items.MAX_RATE_HZ
    assert thinned.shape == (8, 101)
    assert thinned[0, [25, 100]].tolist() == [-7, 5]


def test_a_long_waveform_is_cut_with_no_sample_lost():
    cut = pieces(waveform(7.5, np.arange(2500) % 100), cut_every_s=8)
    assert [piece["time_s"] for piece in cut] == [7.5, 8, 16]
    joined = np.hstack([values(piece["signal"]) for piece in cut])
    np.testing.assert_array_equal(joined[0], np.arange(2500) % 100)
