from types import SimpleNamespace

import pytest

from streammlva.errors import InputError
from streammlva.recordings.selection import named_sensors, suggested_sensors


def channels(*labels):
    return [SimpleNamespace(label=own, unit="mV", group="", auxiliary=False) for own in labels]


LEADS = channels("Thorax_1", "Thorax_2", "Abdomen_1", "Abdomen_2", "sig 4, fmt 16", "V[1]")


@pytest.mark.parametrize(
    ("listed", "expected"),
    [
        ("Thorax_2", [1]),
        ("ABDOMEN_*", [2, 3]),
        ("*_1, 2", [0, 2, 1]),
        ("2-4", [1, 2, 3]),
        ("1,thorax_1,", [0]),
        ("sig 4, fmt 16,1", [4, 0]),
        ("v[1]", [5]),
        ("Thorax_1 (mV)", [0]),
    ],
)
def test_ways_to_name_channels(listed, expected):
    assert named_sensors([f"a={listed}"], LEADS) == {"a": expected}


@pytest.mark.parametrize("spec", ["a=Chest", "a=0", "a=7", "a=", "Thorax_1", "a=x*"])
def test_an_unknown_channel_lists_the_real_ones(spec):
    with pytest.raises(InputError, match="1 Thorax_1, 2 Thorax_2"):
        named_sensors([spec], LEADS)


def test_a_label_that_is_another_channels_number_is_ambiguous():
    numbered = channels("0", "1", "2")
    with pytest.raises(InputError, match="ambiguous"):
        named_sensors(["a=1"], numbered)
    assert named_sensors(["a=#1"], numbered) == {"a": [0]}


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["Thorax_1", "Abdomen_1", "Abdomen_2"], {"thorax": [0], "abdomen": [1, 2]}),
        (["ECG", "PPG"], {"ecg": [0], "ppg": [1]}),
        (["ECG", "ECG"], {"first": [0], "second": [1]}),
        (["accX", "accY", "gyro_x", "gyro_y"], {"acc": [0, 1], "gyro": [2, 3]}),
        (["EXG Channel 0", "EXG Channel 1", "Accel Channel 0"], {"exg": [0, 1], "accel": [2]}),
    ],
)
def test_obvious_groups(labels, expected):
    assert suggested_sensors(channels(*labels)) == expected


@pytest.mark.parametrize("labels", [["ECG"], ["A1", "A2", "A3"], ["RESP", "PLETH", "II"]])
def test_no_obvious_groups_asks(labels):
    with pytest.raises(InputError, match=r"--sensor|--with"):
        suggested_sensors(channels(*labels))
