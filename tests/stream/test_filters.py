import numpy as np
import pytest

from streammlva import Settings
from streammlva.waveform.filters import SensorFilter, design

SETTINGS = Settings(band_hz=(5.0, 80.0), notch_hz=(50.0, 60.0), resample_hz=250.0)


def filtered(samples, rate_hz, cuts=()):
    sensor = SensorFilter(rate_hz, SETTINGS, 0, 1)
    pieces = np.split(samples[:, None], cuts)
    return np.concatenate([sensor(piece, np.isnan(piece)) for piece in pieces])[:, 0]


def time_s(rate_hz):
    return np.arange(round(8 * rate_hz)) / rate_hz


@pytest.mark.parametrize("rate_hz", [250, 360, 1000])
@pytest.mark.parametrize(("tone_hz", "gain"), [(0.3, 0), (20, 1), (50, 0), (60, 0), (170, 0)])
def test_the_band_passes_and_drift_mains_and_aliases_do_not(rate_hz, tone_hz, gain):
    tone = np.sin(2 * np.pi * tone_hz * time_s(rate_hz)) * (tone_hz < rate_hz / 2)
    assert np.sqrt(2) * filtered(tone, rate_hz)[1000:].std() == pytest.approx(gain, abs=0.02)


@pytest.mark.parametrize("rate_hz", [250, 360, 1000])
def test_a_burst_keeps_its_time_once_the_delay_is_taken_out(rate_hz):
    since_s = time_s(rate_hz) - 4
    power = filtered(np.exp(-((since_s / 0.1) ** 2)) * np.sin(40 * np.pi * since_s), rate_hz) ** 2
    centre_s = np.average(np.arange(len(power)) / 250, weights=power)
    assert centre_s - design(250.0, SETTINGS)[1] == pytest.approx(4, abs=0.001)


def test_pieces_of_any_size_give_the_same_signal_with_offset_and_nans():
    samples = 1e4 + np.random.default_rng(0).standard_normal(2880)
    samples[[0, 1, 700, 701, 702]] = np.nan
    whole = filtered(samples, 360)
    assert np.abs(whole).max() < 5
    assert filtered(samples, 360, [1, 2, 9, 60, 701, 2000]) == pytest.approx(whole, abs=1e-9)
