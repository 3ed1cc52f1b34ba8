"""Motion, machines and the mother's own odd beats are never shown as a fetus."""

import numpy as np
import pytest
import wfdb
from scipy.io import loadmat
from scipy.signal import butter, resample_poly, sosfiltfilt

from streammlva.ecg.identity import clock_llr
from streammlva.ecg.scoring import beat_f1
from streammlva.synthetic.ecg import pregnancy
from tests.ecg.running import beats, fetal_f1, hearts, run, times_s


def after_warm_up(events):
    return [heart for at, heart in hearts(events).items() if at > 20]


@pytest.mark.parametrize(
    ("scene", "reason"),
    [
        ({"electrode_motion": 0.5, "maternal_bpm": 112}, "motion"),
        ({"interference": 0.2, "interference_kind": "spike"}, "interference"),
        ({"interference": 0.2, "interference_kind": "ringing"}, "interference"),
        ({"interference": 0.4, "interference_kind": "muscle"}, "interference"),
    ],
    ids=str,
)
def test_without_a_fetus_the_status_says_what_was_there(scene, reason):
    scene = pregnancy(23, 500, fetal_size=0, **scene)
    events = run(scene.abdomen, rate_hz=500)
    assert not beats(events)
    assert {(h.state, h.reason) for h in after_warm_up(events)} == {("no fetal signal", reason)}
    assert beat_f1(scene.maternal_beats_s, times_s(events, "maternal"), (0, 23)) > 0.95


@pytest.mark.parametrize("scene", [{"electrode_motion": 0.3}, {"interference": 0.7}], ids=str)
def test_the_fetus_is_found_beside(scene):
    scene = pregnancy(23, 500, fetal_size=0.25, **scene)
    assert fetal_f1(scene, run(scene.abdomen, rate_hz=500)) > 0.95


def test_ventricular_beats_are_the_mothers():
    scene = pregnancy(25, 250, fetal_size=0, ventricular_share=0.35)
    events = run(scene.abdomen)
    assert not beats(events)
    assert beat_f1(scene.maternal_beats_s, times_s(events, "maternal"), (0, 25)) > 0.97


def test_a_machine_that_takes_the_fetus_s_place_is_withdrawn_before_the_next_fit():
    scene, machine = (
        pregnancy(37, 250, fetal_size=0.3, fetus_s=(0, 20)),
        pregnancy(37, 250, fetal_size=0.3, fetus_s=(24, 37), fetal_bpm=120, fetal_variability=0),
    )
    events = run(np.vstack([scene.abdomen[:5500], machine.abdomen[5500:]]))
    assert (hearts(events)[36].fetal_bpm, hearts(events)[36].reason) == (None, "interference")


def test_a_rate_that_coincides_with_the_mothers_is_not_shown():
    scene = pregnancy(
        34, 250, maternal_bpm=120, fetal_bpm=lambda t: np.interp(t, [20, 34], [140, 105])
    )
    statuses = after_warm_up(run(scene.abdomen))
    assert "maternal rate" in {h.reason for h in statuses}
    assert min(abs(h.fetal_bpm - h.maternal_bpm) for h in statuses if h.fetal_bpm) > 3


@pytest.mark.parametrize(("spread_s", "clocked"), [(0, True), (0.0012, False)])
def test_a_clock_is_told_from_a_very_steady_heart(spread_s, clocked):
    beats_s = np.cumsum(0.4137 + spread_s * np.random.default_rng(0).standard_normal(45))
    assert (clock_llr(np.delete(beats_s, [7, 30]).round(3), error_s=3e-4) > 0) == clocked


def test_a_burst_of_real_motion_that_is_larger_than_the_mother_does_not_take_her_place(data):
    abdomen = np.nan_to_num(wfdb.rdrecord(data / "cinc2013/a09").p_signal)
    recorded = loadmat(data / "nstdb/EM.mat")["EM"]
    noise = np.hstack([recorded[360 * start_s :][: 360 * 60] for start_s in (477, 1443)])
    noise = resample_poly(noise - noise.mean(axis=0), 25, 9, axis=0)
    band = butter(2, (5, 80), "bandpass", fs=1000, output="sos")
    r_peak = np.percentile(np.abs(sosfiltfilt(band, abdomen, axis=0)), 99.7, axis=0).max()
    noise *= 0.5 * r_peak / sosfiltfilt(band, noise, axis=0).std(axis=0)
    clean, noisy = (run(x[:24_000], rate_hz=1000) for x in (abdomen, abdomen + noise))
    assert beat_f1(times_s(clean, "maternal"), times_s(noisy, "maternal"), (0, 24)) > 0.9
    assert not any(heart.fetal_bpm for heart in after_warm_up(noisy))


def pulse_trains(samples, bpm):
    """Seven pulses in 60 ms at each beat, as a stimulator gives them, at 1 kHz."""
    trains = np.zeros(samples)
    trains[np.arange(100, samples - 100, 60_000 / bpm).astype(int)[:, None] + range(0, 70, 10)] = 1
    return (
        trains
        / np.abs(sosfiltfilt(butter(2, (5, 80), "band", fs=1000, output="sos"), trains)).max()
    )


@pytest.mark.parametrize("size", [0.2, 0.7, 2])
@pytest.mark.parametrize("seed", range(3))
def test_a_long_pulse_is_shown_as_neither_heart(seed, size):
    scene = pregnancy(23, 1000, fetal_size=0, seed=seed)
    pulses = size * np.abs(scene.abdomen).max() * pulse_trains(23_000, 122.5)
    mixed = scene.abdomen + np.outer(pulses, np.random.default_rng(seed).uniform(-1, 1, 4))
    for heart in after_warm_up(run(mixed, rate_hz=1000)):
        assert heart.fetal_bpm is None
        assert heart.maternal_bpm is None or heart.maternal_bpm < 100
