"""What must hold for any signal, on seeded random ones."""

import numpy as np
import pytest
from scipy import signal as sg

from streammlva.cleaning.bursts import Bursts
from streammlva.cleaning.past import Past
from streammlva.cleaning.recurrences import Cycle
from streammlva.cleaning.seam import SEAM, Seam
from streammlva.cleaning.terms import Terms
from streammlva.waveform.periodicity import autocorrelation
from tests.cleaning.scenes import (
    COUNT,
    COUPLINGS,
    KINDS,
    LATE,
    coupled,
    error,
    live,
    source,
    whole,
)

WAYS = pytest.mark.parametrize("way", [live, whole])
ALL = slice(None)


@WAYS
@pytest.mark.parametrize("kind", KINDS)
def test_sensors_that_are_alike_but_unrelated_are_left_alone(kind, way):
    random = np.random.default_rng(KINDS.index(kind))
    own, *others = (source(random, kind) for _ in range(3))
    assert error(way(own, np.transpose(others)), own, ALL) < 0.05


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_a_coupling_goes_and_no_octave_is_left_worse(coupling):
    seed = list(COUPLINGS).index(coupling)
    own, signal, others = coupled(seed, coupling, KINDS[seed])
    cleaned = live(1e-6 * (signal + 50), 1e5 * (others - 7)) / 1e-6
    assert error(cleaned, own) < 0.35

    def octaves(x):
        return np.add.reduceat(sg.welch(x[LATE], nperseg=256)[1], 2 ** np.arange(1, 7))

    assert (octaves(cleaned - own) < octaves(signal - own) + 0.1 * octaves(own)).all()


@pytest.mark.parametrize("coupling", ["mixture", "ringing"])
def test_a_whole_recording_is_as_clean_at_its_start(coupling):
    own, signal, others = coupled(7, coupling)
    assert error(whole(signal, others), own, slice(30, 300)) < 0.3


def test_the_declared_rate_changes_nothing():
    _, signal, others = coupled(8, "slow response", count=1600)
    # At the second rate the samples seem live, so the last lesson is learnt in a thread.
    hourly, radio = (live(signal, others, hz, look_ahead_s=5 / hz) for hz in (1 / 3600, 1e9))
    np.testing.assert_array_equal(hourly, radio)
    assert np.std(hourly) < 0.8 * np.std(signal)


@WAYS
def test_shared_drift_goes(way):
    random = np.random.default_rng(9)
    own, drift = random.normal(size=COUNT), np.cumsum(random.normal(size=COUNT))
    assert error(way(own + drift, drift), own) < 0.3


def test_the_other_sensors_own_drift_stays_out():
    errors = []
    for random in map(np.random.default_rng, range(4)):
        own, shared = source(random, "transients"), random.normal(size=COUNT)
        drift = np.cumsum(np.cumsum(random.normal(size=COUNT)))
        cleaned = live(own + 3 * shared, shared + 10 * drift / drift.std())
        errors.append(error(cleaned, own, slice(2000, None)))
    assert max(errors) < 0.7


def test_a_drift_that_begins_after_the_last_lesson_stays_out_too():
    own, shared = np.random.default_rng(3).normal(size=(2, COUNT))
    drift = (np.arange(COUNT) - 2400).clip(0) / 150
    assert abs(np.mean((live(own + 3 * shared, shared + drift) - own)[2650:2700])) < 3


def test_an_event_just_before_a_new_lesson_leaves_no_offset():
    seam, past = Seam(1), Past(1, 1)
    past.append(*np.ones((2, 1, 2000)))
    seam(np.append(np.zeros(980), np.full(20, 10.0))[None], 0, past)
    seam.join(1000, np.zeros((1, SEAM)), wander=np.zeros(1), samples=4000)
    carried = seam(np.zeros((1, 1000)), 1000, past)[0]
    assert carried[0] == pytest.approx(10)
    assert np.abs(carried[200:]).max() < 1


def test_smooth_noise_has_no_cycle_and_pulses_have():
    random = np.random.default_rng(2)
    noises = sg.lfilter([1], [1, -0.98], random.normal(size=(10, 2, 4000)))
    assert not any(Cycle.find(Terms.of(rows, False), rows) for rows in noises)
    pulses = np.cos(np.pi * np.arange(4000) / 100)[None] ** 40 + 0.01 * noises[0]
    assert Cycle.find(Terms.of(pulses, False), pulses).period == 100


def test_a_coupling_that_turns_over_is_followed():
    own, signal, others = coupled(10)
    turned = own + (signal - own) * np.where(np.arange(COUNT) < 1500, 1, -0.5)
    assert error(live(turned, others), own, slice(2300, None)) < 0.3


def test_a_recurring_shape_that_no_filter_gives_is_taken_from_neighbours():
    random = np.random.default_rng(11)
    phase = np.cumsum(random.normal(2 * np.pi / 80, 0.005, 4000))
    own, noise = random.normal(size=(2, 4000))
    knocks = 12 * np.exp(40 * (np.cos(phase - 2) - 1))
    assert error(live(own + knocks, np.sin(phase) + 0.01 * noise), own, slice(2500, -100)) < 0.35


@WAYS
def test_one_useful_channel_is_found_among_many(way):
    own, signal, others = coupled(12, "mixture")
    noise = np.random.default_rng(13).normal(size=(COUNT, 14))
    assert error(way(signal, np.hstack([noise[:, :9], others, noise[:, 9:]])), own) < 0.2


def test_each_channel_is_judged_alone():
    own, signal, others = coupled(14)
    smooth = source(np.random.default_rng(15), "smooth")
    cleaned = live(np.column_stack([signal, smooth, np.full(COUNT, 4.0)]), others)
    assert error(cleaned[:, 0], own) < 0.2
    np.testing.assert_array_equal(cleaned[:, 1:], np.column_stack([smooth, np.full(COUNT, 4.0)]))


@WAYS
def test_bursts_take_the_blinks_and_leave_what_the_eye_sees_of_the_brain(way):
    random = np.random.default_rng(16)
    brain, noise = sg.lfilter([0.6], [1, -0.8], random.normal(size=(2, 8000)))
    since = np.arange(8000)[:, None] - np.cumsum(random.uniform(250, 450, 30))
    blinks = 25 * np.exp(-np.square(since / 8)).sum(axis=1)
    eye, still = blinks + brain + 0.3 * noise, np.abs(since).min(axis=1) > 140
    cleaned = way(brain + 0.6 * blinks, eye, bursts=True)
    assert error(cleaned, brain, still) < 0.1
    assert np.abs(cleaned[4000:]).max() < 5
    assert error(way(brain + 0.6 * blinks, eye), brain, still) > 0.4


def test_drift_does_not_set_the_width_of_bursts():
    random = np.random.default_rng(17)
    since = np.arange(30_000)[:, None] - np.cumsum(random.uniform(500, 1500, 28))
    eye = 25 * np.exp(-np.square(since / 5)).sum(axis=1) + random.normal(size=len(since))
    drift = np.cumsum(random.normal(0, 0.5, len(eye)))
    assert Bursts.of((eye + drift)[None]).width <= 10


def test_others_that_mostly_rest_have_a_finite_autocorrelation():
    for random in map(np.random.default_rng, range(30)):
        rows = np.pad(random.normal(size=(100, 1)), ((0, 1900), (0, 0)))
        assert np.isfinite(autocorrelation(rows, 300)).all()


def test_a_coupling_is_proved_although_the_own_signal_rested_at_first():
    own, signal, others = coupled(18)
    rested = own * (np.arange(COUNT) >= 90)
    assert error(live(signal - own + rested, others), rested) < 0.2


def test_a_long_decay_is_learnt_beside_a_slow_own_signal():
    errors = []
    for random in map(np.random.default_rng, range(3)):
        own, other = sg.lfilter([0.4], [1, -0.9], random.normal(size=(2, COUNT)))
        shared = sg.lfilter([1], [1, -0.99], np.diff(other, prepend=0) + 0.1 * other)
        errors.append(error(live(own + 10 * shared / shared.std(), other), own))
    assert np.median(errors) < 1.4


def test_the_level_at_which_cleaning_began_does_not_stay_as_an_offset():
    for random in map(np.random.default_rng, range(2)):
        own, noise = random.normal(size=(2, 8000))
        other = sg.lfilter([1], [1, -0.98], noise)
        assert abs(np.mean((live(own + other, other) - own)[6000:])) < 0.2 * other.std()


def test_filters_meet_no_step_at_the_ends_of_a_drifting_sensor():
    past = Past(1, 1)
    past.append(*np.arange(5.0, 10) * np.ones((2, 1, 1)))
    assert past.others(-2, 7).tolist() == [[5, 5, 5, 6, 7, 8, 9, 9, 9]]


def test_unrelated_rhythms_of_one_rate_do_not_pass_for_coupled_at_the_start():
    for random in map(np.random.default_rng, (4, 20, 22)):
        own, other = (sg.lfilter(*sg.iirpeak(0.03, 10), random.normal(size=1500)) for _ in range(2))
        assert error(live(own, other), own, ALL) < 0.1
