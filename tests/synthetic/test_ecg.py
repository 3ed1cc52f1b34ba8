import numpy as np
import pytest
from scipy.signal import find_peaks

from streammlva.synthetic.ecg import pregnancy

QUIET = {"noise": 0, "mains": 0}


def test_the_true_beats_are_where_the_signal_peaks():
    scene, mother = pregnancy(20, **QUIET), pregnancy(20, fetal_size=0, **QUIET)
    for signal, beats_s in (
        (mother.abdomen, scene.maternal_beats_s),
        (scene.abdomen - mother.abdomen, scene.fetal_beats_s),
    ):
        size = np.linalg.norm(signal, axis=1)
        peaks = find_peaks(size, height=size.max() / 2, distance=200)[0]
        assert peaks / 1000 == pytest.approx(beats_s, abs=0.015)
    assert not len(mother.fetal_beats_s)


def test_rates_vary_about_what_was_asked_for():
    intervals_s = np.diff(pregnancy(120, 250, fetal_bpm=150).fetal_beats_s)
    assert intervals_s.mean() == pytest.approx(0.4, rel=0.02)
    assert 0.003 < intervals_s.std() < 0.02
