import pytest

from streammlva import InputError
from streammlva.presets.fetal_ecg import pick_leads


@pytest.mark.parametrize(
    ("labels", "picked"),
    [
        (["Thorax_1", "THORAX_2", "Abdomen_1"], {"thorax": [0, 1], "abdomen": [2]}),
        (["Direct_1", "Abdomen_1", "Abdomen_2"], {"abdomen": [1, 2]}),
        (["FECG", "Fetal ECG", "Abdomen_1"], {"abdomen": [2]}),
        (["fECG1", "fECG2"], {"abdomen": [0, 1]}),
        (["AECG1", "AECG2"], {"abdomen": [0, 1]}),
        (["ECG", "Abdomen_1", "Uterus", "abd resp"], {"thorax": [0], "abdomen": [1]}),
        (["i", "ii", "v1"], {"abdomen": [0, 1, 2]}),
        (["ch1", "ch2", "Accel X", "fetal scalp"], {"abdomen": [0, 1]}),
        (["chest", "ch1"], {"thorax": [0], "abdomen": [1]}),
    ],
)
def test_leads_are_picked_by_their_labels(labels, picked):
    assert pick_leads(labels) == picked


def test_without_a_candidate_the_channels_are_listed():
    with pytest.raises(InputError, match=r"\(Direct_1, RESP\).*--sensor abdomen="):
        pick_leads(["Direct_1", "RESP"])
