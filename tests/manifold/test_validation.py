import numpy as np
import pytest

from streammlva import MLVA, InputError

GOOD = np.random.default_rng(0).normal(size=(100, 3))


def spoilt(value):
    windows = GOOD.copy()
    windows[7, 1] = value
    return windows


@pytest.mark.parametrize(
    ("sensors", "message"),
    [
        ([GOOD], "two or more"),
        (GOOD, "a list with one"),
        ({"a": GOOD, "b": GOOD}, "a list with one"),
        ([GOOD, GOOD[:90]], r"\[100, 90\] windows"),
        ([GOOD[:9], GOOD[:9]], "at least 10"),
        ([GOOD, spoilt(np.nan)], "sensor 1 holds NaN.* row 7"),
        ([spoilt(np.inf), GOOD], "sensor 0 holds NaN.* row 7"),
        ([spoilt(1e200), GOOD], "huge value in row 7"),
        ([GOOD, GOOD * 1j], "real numbers"),
        ([GOOD, ["a"] * 100], "real numbers"),
        ([GOOD, [[1, 2], [3]]], "real numbers"),
        ([GOOD, GOOD[:, :0]], "no features"),
    ],
)
def test_a_bad_reference_gets_one_line(sensors, message):
    with pytest.raises(InputError, match=message) as caught:
        MLVA().fit(sensors)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "parameter",
    [{"n_common": 0}, {"n_common": 2.5}, {"n_specific": 99}, {"method": "best"}, {"rank": 0}],
    ids=str,
)
def test_a_bad_parameter_is_named(parameter):
    with pytest.raises(InputError, match=next(iter(parameter))):
        MLVA(**parameter).fit([GOOD, GOOD])


@pytest.mark.parametrize(
    ("sensors", "message"),
    [
        ([GOOD], "fitted on 2 sensors"),
        ([GOOD, GOOD[:, :2]], "sensor 1 has 2 features"),
        ([GOOD, GOOD[:5]], "equally many"),
        ([GOOD, spoilt(np.nan)], "row 7"),
    ],
)
def test_bad_new_windows(fitted, sensors, message):
    with pytest.raises(InputError, match=message):
        fitted.transform(sensors)


def test_integers_lists_and_single_numbers_are_taken(seen):
    pixels = np.rint(seen.sensors[0] * 8 + 128).astype(np.uint8)
    model = MLVA().fit([pixels, seen.sensors[1][:, 0].tolist()])
    assert model.n_features_ == [3, 1]
    assert model.shared_ > 0.9
