import numpy as np
import pytest
from scipy.stats import kurtosis

from streammlva.embedding.specific import SPIKY_KURTOSIS, fit_specific


def fitted(residual):
    return fit_specific(residual[:, None], np.ones(len(residual), bool), 2, range(100, 501), None)


@pytest.mark.parametrize("seed", range(3))
def test_regular_spikes_that_barely_raise_the_kurtosis_are_followed(seed):
    random = np.random.default_rng(seed)
    residual = random.normal(size=5000)
    beats = np.cumsum(random.integers(93, 98, size=50))
    residual[beats[:, None] + np.arange(10)] *= 1.9
    assert kurtosis(np.diff(residual), fisher=False) < SPIKY_KURTOSIS

    own = fitted(residual)
    assert own.kind == "spikes"
    assert own.length == pytest.approx(1.8 * 95, abs=6)


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_smooth_rhythms_are_not_taken_for_spikes(seed):
    noise = np.random.default_rng(seed).normal(size=5000)
    assert fitted(noise).is_noise
    assert fitted(np.sin(2 * np.pi * np.arange(5000) / 150) + 0.01 * noise).kind == "a rhythm"
