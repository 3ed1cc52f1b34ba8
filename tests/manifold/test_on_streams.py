"""The method as the processor uses it: on real recordings, and across many refits."""

import numpy as np
import pytest

from tools.benchmarks._streams import maternal_r2, rate_errors_bpm, refitted_tori_r2


@pytest.mark.parametrize(
    ("record", "duration_s", "fewest_models"),
    [("ecgca840", 320, 10), ("ecgca445", 90, 3), ("ecgca102", 10, 1)],
)
def test_the_common_variable_is_the_maternal_cycle(data, record, duration_s, fewest_models):
    r2, n_models = maternal_r2(data / "nifecgdb" / f"{record}.edf", duration_s)
    assert r2 >= 0.9
    assert n_models >= fewest_models


def test_ecg_and_oximeter_share_the_heart_rate(data):
    errors_bpm = rate_errors_bpm(data / "bidmc")
    assert len(errors_bpm) >= 20
    assert np.mean(np.abs(errors_bpm) <= 3) >= 0.9


def test_one_linear_map_holds_over_a_hundred_refits():
    r2, n_models = refitted_tori_r2()
    assert n_models > 100
    assert min(r2) >= 0.9
