import numpy as np
import pytest

from streammlva.cleaning.templates.local_fit import local_linear_weights, neighbour_weights
from streammlva.waveform.covariance import impute

RANDOM = np.random.default_rng(0)
GUIDES = RANDOM.standard_normal((1, 25, 3)) @ RANDOM.standard_normal((3, 10))
SENSOR = GUIDES @ RANDOM.standard_normal((10, 6)) + 5
EVEN = np.full((1, 24), 1 / 24)


def fitted_sensor(ridge):
    weights = local_linear_weights(GUIDES[:, 0], GUIDES[:, 1:], EVEN, ridge)
    return (weights[:, None] @ SENSOR[:, 1:])[:, 0]


def test_a_linear_relation_is_rebuilt_exactly():
    fitted = fitted_sensor(1e-7)
    assert fitted == pytest.approx(SENSOR[:, 0], abs=1e-4)


def test_a_strong_ridge_gives_the_papers_mean():
    fitted = fitted_sensor(1e9)
    assert fitted == pytest.approx(SENSOR[:, 1:].mean(axis=1), abs=1e-4)


def test_an_artefact_and_a_filler_weigh_nothing():
    neighbours, found = GUIDES[:, 1:].copy(), np.arange(24)[None] != 1
    neighbours[0, 0] += 100
    weights = neighbour_weights(GUIDES[:, 0], neighbours, found)[0]
    assert weights[:2] == pytest.approx([0, 0], abs=1e-5)
    assert weights.sum() == pytest.approx(1)


def test_an_unknown_channel_is_guessed_from_the_others_or_is_zero_without_any():
    signal, unknown = GUIDES[0, :, :5], np.zeros((25, 5), bool)
    unknown[3, 1] = unknown[7] = True
    imputed = impute(np.where(unknown, 99, signal), unknown, signal.T @ signal)
    assert imputed == pytest.approx(signal * (np.arange(25) != 7)[:, None], abs=1e-6)
