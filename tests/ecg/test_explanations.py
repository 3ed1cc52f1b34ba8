"""One comparison tells what a train of beats is, and no single measure decides it."""

from dataclasses import replace
from itertools import islice, permutations

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from streammlva.ecg.explanations import Yardstick, explain, reason_among
from streammlva.ecg.maternal import best_mother
from streammlva.ecg.physiology import ADULT, FETUS
from streammlva.ecg.search import Search
from streammlva.synthetic.ecg import pregnancy
from tests.ecg.running import fetal_f1, run

ROWS = np.arange(4750)
CLEAN = np.ones(len(ROWS), bool)


def beats_at(bpm, spread=0.01, seed=0):
    intervals = 15_000 / bpm * (1 + spread * np.random.default_rng(seed).standard_normal(100))
    beats = 40 + intervals.cumsum()
    return beats[beats < len(ROWS) - 40]


HER_BEATS = beats_at(78, 0.03, seed=1)
HERS = Yardstick(size=50, calm=6, beats=HER_BEATS.round().astype(int))


def complexes(beats, hz=28):
    """Biphasic complexes of unit height, whose spectral centroid is about `hz`."""
    time = (ROWS[:, None] - beats) * 2 * np.pi * hz / 250 / 1.13
    return (time * np.exp(0.5 - time**2 / 2)).sum(axis=1)


def bursts(beats):
    envelope = np.exp(-(((ROWS[:, None] - beats) / 6) ** 2) / 2).sum(axis=1)
    return envelope * np.random.default_rng(3).standard_normal(len(ROWS))


def verdict_on(source, noise=0.1, hers=HERS, heart=FETUS):
    signal = source[:, None] + noise * np.random.default_rng(2).standard_normal((len(ROWS), 1))
    search = Search(heart, signal, CLEAN)
    trains = [search.refine(guess) for guess in islice(search.guesses(), 2)]
    return explain(max(trains, key=lambda train: train.score), signal, hers)


@pytest.mark.parametrize(
    ("source", "winner", "reason"),
    [
        (complexes(beats_at(140)), "fetus", None),
        (complexes(beats_at(140, spread=0)), "machine", "interference"),
        (bursts(beats_at(140)), "muscle", "interference"),
        (complexes(HER_BEATS + 45), "mother", "maternal rate"),
        (complexes(beats_at(85), hz=9), "mother", "maternal rate"),
    ],
    ids=["fetus", "machine", "muscle", "locked to her", "P waves in heart block"],
)
def test_the_explanation_that_wins_is_the_reason(source, winner, reason):
    verdict = verdict_on(source)
    assert (verdict.winner, reason_among([verdict])) == (winner, reason)


def test_a_strong_rhythm_outweighs_one_borderline_measure_but_not_two():
    def winner(bpm, hz):
        return verdict_on(complexes(beats_at(bpm), hz)).winner

    assert [winner(140, hz=13), winner(90, hz=28)] == ["fetus", "fetus"]
    assert winner(90, hz=13) == "mother"


def test_beside_a_doubtful_mother_a_heart_at_her_rate_may_be_she():
    slow = complexes(beats_at(70), hz=18)
    assert verdict_on(slow).winner == "fetus"
    assert verdict_on(slow, hers=HERS._replace(doubt=6)).winner == "mother"


def test_the_order_of_her_candidates_does_not_matter():
    sources = [
        complexes(beats_at(125), hz=14),
        0.3 * complexes(beats_at(80), hz=14),
        0.5 * complexes(beats_at(140), hz=28),
        complexes(beats_at(130, spread=0), hz=40),
    ]
    verdicts = [verdict_on(s, 0.05, Yardstick(size=20, calm=6), ADULT) for s in sources]
    assert [verdict.winner for verdict in verdicts] == ["mother", "mother", "fetus", "machine"]
    assert all(best_mother(order) is verdicts[0] for order in permutations(verdicts))


@pytest.mark.parametrize(("low_pass_hz", "rate_hz"), [(25, 500), (35, 400)])
def test_a_fetus_that_a_filter_has_widened_is_found(low_pass_hz, rate_hz):
    scene = pregnancy(22, 500)
    abdomen = sosfiltfilt(butter(2, low_pass_hz, fs=500, output="sos"), scene.abdomen, axis=0)
    scene = replace(scene, rate_hz=rate_hz, fetal_beats_s=500 / rate_hz * scene.fetal_beats_s)
    assert fetal_f1(scene, run(abdomen, rate_hz=rate_hz)) > 0.97
