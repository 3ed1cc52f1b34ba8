import json

import numpy as np
import pytest

from streammlva.view.comparison import Comparison

RATE = 200


def compared(signal, residual, markers=(), chunk=37):
    comparison, pair = Comparison(RATE, 1), np.array([[signal], [residual]])
    for time_s, label in markers:
        comparison.mark(time_s, label)
    for first in range(0, len(signal), chunk):
        if np.isfinite(piece := pair[..., first : first + chunk]).any():
            comparison.add(first, piece)
    comparison.finish()
    return comparison


@pytest.mark.parametrize("length", [1500, 30_000])
def test_spectra_have_true_levels_and_frequencies_across_gaps(length):
    own = 100 + np.random.default_rng(0).normal(size=length)
    own[700:800] = np.nan
    hum = 3 * np.sin(2 * np.pi * 12 * np.arange(length) / RATE)
    comparison = compared(own + hum, own)
    hz, (signal, residual, removed) = comparison.spectra()
    assert hz[signal.argmax()] == hz[removed.argmax()] == pytest.approx(12, rel=0.05)
    assert residual[0, hz > 20].mean() == pytest.approx(2 / RATE, rel=0.15)
    assert comparison.explained == pytest.approx(1 - np.nanvar(own) / np.nanvar(own + hum))


def test_the_mean_around_markers_shows_how_much_of_a_response_was_kept():
    onsets_s, signal = np.arange(1, 60, 2), np.full(60 * RATE, 50.0)
    signal[onsets_s * RATE + 60] += 4
    signal[3000:9000] = np.nan
    markers = [*((t, "tone") for t in onsets_s), *((t, "BAD_blink") for t in range(60)), (9, "end")]
    (mean,) = compared(signal, signal / 4, markers).marker_means()
    assert (mean.label, mean.time_s[mean.values[0, 0].argmax()]) == ("tone", 0.3)
    assert mean.values.max(axis=2).ravel() == pytest.approx([4, 1], rel=0.01)
    assert mean.time_s[-1] < 2


def test_markers_that_never_repeat_are_taken_together():
    signal = np.arange(4000.0)
    (mean,) = compared(signal, signal, [(t, f"trial {t}") for t in range(1, 19)]).marker_means()
    assert (mean.label, mean.markers) == ("all markers", 18)


@pytest.mark.parametrize("signal", [[1.0], [0.0] * 500, [np.inf, 1.0] * 500])
def test_flat_short_and_broken_signals_give_a_page_valid_numbers(signal):
    shown = compared(signal, signal, [(0, "a"), (0, "a"), (1, "a")]).shown(["V"], None)
    assert json.loads(json.dumps(shown, allow_nan=False))["explained"] == [0]


def test_a_marker_counts_if_it_comes_after_a_long_piece_that_holds_it():
    comparison = Comparison(RATE, 1)
    for first in range(0, 60_000, 20_000):
        comparison.add(first, np.ones((2, 1, 20_000)))
        comparison.mark(first / RATE + 10, "tone")
    comparison.finish()
    assert [mean.markers for mean in comparison.marker_means()] == [3]
