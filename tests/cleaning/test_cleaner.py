"""The three ways to use the cleaner, and what it does with faults and bad input."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from streammlva import Cleaner, InputError, MLVAWarning, clean, process
from streammlva.cleaning import learner
from streammlva.cleaning.one_thread import one_thread
from tests.cleaning.scenes import COUNT, coupled, error, live, source, whole

OWN, SIGNAL, OTHERS = coupled(0)
STORED = Path(__file__).parent / "fixtures" / "format-3-cleaner.mlva"


@pytest.mark.parametrize(("look_ahead_s", "bursts"), [(0, False), (None, False), (0.2, True)])
def test_chunks_change_nothing_and_no_sample_waits_too_long(look_ahead_s, bursts):
    swell = 1 + 20 * (np.arange(1500) % 150 < 12)[:, None]
    others = OTHERS[:1500] * swell
    signal, cuts = OWN[:1500] + others @ [1, 2], np.random.default_rng(0).integers(0, 1200, 60)
    others[700:720], others[900:960, 0] = np.nan, 3.0
    cleaner, pieces, pushed = Cleaner(100, look_ahead_s, bursts), [], 0
    for pair in zip(*(np.split(x[:1200], np.sort(cuts)) for x in (signal, others)), strict=True):
        pieces.append(cleaner.push(*pair))
        pushed += len(pair[0])
        assert pushed - sum(map(len, pieces)) <= 100 * (1 if look_ahead_s is None else look_ahead_s)
    early, at_once = (
        np.concatenate(pieces),
        live(signal, others, 100, look_ahead_s=look_ahead_s, bursts=bursts),
    )
    np.testing.assert_allclose(early, at_once[: len(early)], atol=1e-7)
    assert at_once[1000:].std() < 0.8 * signal[1000:].std()


def test_a_stream_gives_this_residual():
    result = process({"own": SIGNAL, "others": OTHERS}, 100, preset=None, window_s=0.1, hop_s=0.05)
    np.testing.assert_allclose(result.residual["own"][:, 0], live(SIGNAL, OTHERS), atol=1e-7)


def test_a_saved_calibration_cleans_a_clip_and_learns_nothing_from_it(tmp_path):
    Cleaner(100).fit(SIGNAL, OTHERS).save(file := tmp_path / "eyes.mlva")
    cleaner, (own, signal, others) = Cleaner.load(file), coupled(1, count=100)
    clip = own + others @ [0.8, -0.6] * 3 / (OTHERS @ [0.8, -0.6]).std()
    first = cleaner.transform(clip, others)
    assert error(first, own, slice(None)) < 0.1
    cleaner.transform(-signal, others)
    np.testing.assert_array_equal(cleaner.transform(clip, others), first)
    assert not cleaner.settling
    pushed = np.concatenate([cleaner.push(clip, others), cleaner.flush()])
    assert error(pushed, own, slice(None)) < 0.1


def test_a_cleaner_that_a_release_stored_opens():
    assert error(Cleaner.load(STORED).transform(SIGNAL, OTHERS), OWN) < 0.1


def test_a_stored_cleaner_of_format_4_keeps_its_decays():
    own, signal, others = coupled(1, "slow response")
    cleaner = Cleaner.load(STORED.with_name("format-4-cleaner.mlva"))
    assert error(cleaner.transform(signal, others), own) < 0.15


@pytest.mark.parametrize("share", [0, 0.5])
def test_explained_is_the_true_share_of_smooth_signals(share):
    own, other = (source(np.random.default_rng(seed), "smooth", 6000) for seed in (4, 5))
    signal, cleaner = (1 - share) ** 0.5 * own + share**0.5 * other, Cleaner(10)
    cleaner.push(signal, other)
    assert cleaner.explained == pytest.approx([share], abs=0.08)
    if share:
        assert Cleaner(10).fit(signal, other).explained == pytest.approx([share], abs=0.08)


@pytest.mark.parametrize(
    ("signal", "others", "cause"),
    [
        (OWN, OTHERS, "predict nothing of it beyond chance"),
        (SIGNAL[:50], OTHERS[:50], r"50 samples \(0.5 s\) are too short"),
        (SIGNAL, 0 * OTHERS + 2, "the other sensors are flat or missing"),
        (SIGNAL, np.nan * OTHERS, "the other sensors are flat or missing"),
        (np.ones(COUNT), OTHERS, "it is flat or missing"),
    ],
)
def test_a_signal_that_comes_back_unchanged_says_why(signal, others, cause):
    with pytest.warns(MLVAWarning, match=f"the cleaned signal equals the input: .*{cause}"):
        np.testing.assert_array_equal(clean(signal, using=others, rate_hz=100), signal)


@pytest.mark.parametrize("way", [live, whole])
def test_a_missing_sample_costs_only_itself(way):
    signal = SIGNAL.copy()
    signal[::37] = np.nan
    cleaned = way(signal, OTHERS)
    np.testing.assert_array_equal(np.isnan(cleaned), np.isnan(signal))
    assert error(cleaned, OWN) < 0.2


@pytest.mark.parametrize("way", [live, whole])
def test_a_fault_of_the_other_sensor_is_not_copied(way):
    others = OTHERS.copy()
    others[1000:1005] += 1e4
    cleaned = way(SIGNAL, others)
    assert np.abs(cleaned).max() < 2 * np.abs(SIGNAL).max()
    assert error(cleaned, OWN, slice(2200, None)) < 0.2


@pytest.mark.parametrize("level", [np.nan, 0, 40])
def test_while_the_others_are_dead_the_signal_passes_and_then_cleaning_is_back(level):
    others = OTHERS.copy()
    others[1000:2500] = level
    cleaned = live(SIGNAL, others)
    np.testing.assert_array_equal(cleaned[1020:2500], SIGNAL[1020:2500])
    assert error(cleaned, OWN, slice(2550, None)) < 0.2


def test_new_levels_after_a_break_do_not_spoil_the_cleaning():
    later = np.arange(COUNT) >= 1400
    cleaned = live(SIGNAL + 60 * later, OTHERS - 25 * later[:, None])
    assert error(cleaned, OWN, slice(2000, None)) < 0.3


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(learner, "MAX_PAST", 512)
    cleaner, sizes = Cleaner(100), []
    for _ in range(6):
        cleaner.push(SIGNAL[:1500], OTHERS[:1500])
        sizes.append(len(pickle.dumps(cleaner)))
    assert sizes[-1] < 1.5 * sizes[1]


@pytest.mark.parametrize(
    ("signal", "others", "message"),
    [
        (SIGNAL[:-1], OTHERS, "2999 samples, and the other sensors 3000"),
        (SIGNAL, OTHERS.T, "transposed"),
        (OTHERS.T, OTHERS.T, "transposed"),
        (np.append(SIGNAL[1:], np.inf), OTHERS, "sample 2999 of channel 0 of the signal is inf"),
        (SIGNAL, ["a"] * COUNT, "the other sensors must hold real numbers"),
        (SIGNAL, OTHERS[:, :0], "must have the shape"),
    ],
)
def test_bad_input_is_named(signal, others, message):
    with pytest.raises(InputError, match=message):
        Cleaner(100).fit(signal, others)


def test_misuse_is_named():
    with pytest.raises(InputError, match="rate_hz must be"):
        Cleaner(0)
    with pytest.raises(InputError, match="look_ahead_s must be"):
        Cleaner(100, look_ahead_s=-1)
    with pytest.raises(InputError, match="learnt nothing yet"):
        Cleaner(100).transform(SIGNAL, OTHERS)
    with pytest.raises(InputError, match="cleans 1 channels with 2 others, but was given 2 and 1"):
        Cleaner.load(STORED).push(OTHERS, SIGNAL)
    with pytest.raises(InputError, match="damaged"):
        Cleaner.load(io.BytesIO(b"text"))


def test_the_users_blas_threads_come_back_although_lessons_overlap():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        first, second = one_thread(), one_thread()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == {2}
