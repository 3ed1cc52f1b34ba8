import numpy as np
import pytest

from streammlva.ecg.identity import locked_llr
from streammlva.ecg.physiology import CERTAIN, FETUS
from streammlva.ecg.rhythm import RhythmSearch

STEADY = [(0.4 * beat, 6.0) for beat in range(1, 21)]


def chosen(candidates):
    rhythm = RhythmSearch(FETUS)
    rhythm.add(*np.transpose(sorted(candidates)))
    return [beat.time_s for beat in rhythm.best(8.1)[1]]


def test_regularity_alone_starts_no_rhythm():
    assert chosen([(time_s, 0.8) for time_s, _ in STEADY]) == []


def test_a_spike_between_two_beats_is_left_out():
    assert chosen([*STEADY, (4.21, 10.0)]) == [time_s for time_s, _ in STEADY]


@pytest.mark.parametrize(("llr", "kept"), [(-0.5, True), (-4.5, False)])
def test_a_hidden_beat_is_kept_and_a_clearly_absent_one_is_not(llr, kept):
    assert (4.0 in chosen([*STEADY[:9], (4.0, llr), *STEADY[10:]])) == kept


def test_beats_at_one_phase_of_the_mothers_cycle_are_hers():
    mother = np.cumsum(np.random.default_rng(0).integers(190, 210, 25))
    assert locked_llr(mother + 60, mother) > CERTAIN
    assert locked_llr(np.sort(np.r_[mother, mother + 100]), mother) > CERTAIN
    assert locked_llr(np.arange(200, 5000, 107), mother) < -CERTAIN
