"""An invented, reassuring heart rate is the worst fault that the preset can have."""

import numpy as np
import pytest
import wfdb

from streammlva.synthetic.ecg import pregnancy
from tests.ecg.running import beats, hearts, run, times_s

RANDOM = np.random.default_rng(0)
NOTHING = {
    "white noise": RANDOM.standard_normal((10_000, 4)),
    "spiky noise": RANDOM.standard_t(2, (10_000, 2)),
    "drift": RANDOM.standard_normal((10_000, 1)).cumsum(axis=0),
    "flat line": np.zeros((10_000, 4)),
    "mains": np.sin(2 * np.pi * 50 * np.arange(10_000) / 250),
}


def assert_no_fetus(events):
    assert not beats(events)
    assert {h.state for at, h in hearts(events).items() if at >= 20} == {"no fetal signal"}
    assert events[-1].error is None


@pytest.mark.parametrize("name", NOTHING)
def test_no_heart_is_found_in(name):
    events = run(NOTHING[name])
    assert_no_fetus(events)
    assert not beats(events, "maternal")


@pytest.mark.parametrize(
    "scene", [{}, {"maternal_bpm": 135}, {"noise": 0.001, "motion": 0.3}], ids=str
)
def test_a_mother_alone_has_no_fetus(scene):
    scene = pregnancy(40, 250, fetal_size=0, **scene)
    events = run(scene.abdomen)
    assert_no_fetus(events)
    assert len(beats(events, "maternal")) >= len(scene.maternal_beats_s) - 2


@pytest.mark.parametrize("leads", [slice(None), slice(0, 4)], ids=["all leads", "four"])
def test_an_adult_ecg_has_no_fetus(data, leads):
    record = wfdb.rdrecord(data / "formats/wfdb/s0010_re")
    assert_no_fetus(run(record.p_signal[:, leads], rate_hz=record.fs))


@pytest.mark.parametrize("loud_noise", [False, True])
def test_the_rate_is_withdrawn_within_five_seconds_of_the_fetus_vanishing(loud_noise):
    scene = pregnancy(55, 250, fetus_s=(0, 26))
    scene.abdomen[6500:] += 100 * loud_noise * np.random.default_rng(1).standard_normal((7250, 4))
    events = run(scene.abdomen)
    assert 26 <= max(at for at, heart in hearts(events).items() if heart.fetal_bpm) < 30
    assert (times_s(events) > 26).sum() <= 2
