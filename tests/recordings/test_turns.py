"""Tables whose rows take turns between light sources."""

import numpy as np
import pytest

from streammlva.recordings.reader import open_recording
from streammlva.recordings.selection import suggested_sensors
from tests.recordings.reading import rates, save_text, signal, values, warnings

ROWS = np.arange(601)
LIGHT = np.where(ROWS[:, None] % 2, 20, 50) + signal(601)


@pytest.mark.parametrize(
    ("name", "codes", "sensors"),
    [
        ("LedState", np.r_[7, np.tile([1, 2], 300)], ["415nm", "470nm"]),
        ("Flags", np.r_[16, np.tile([17, 18], 300)] + 256 * (ROWS // 90 % 2), ["415nm", "470nm"]),
        ("wavelength", np.r_[0, np.tile([405, 465], 300)], ["wavelength_405", "wavelength_465"]),
    ],
)
def test_a_column_of_lights_splits_the_rows(tmp_path, name, codes, sensors):
    head = f"FrameCounter,Timestamp,{name},Region0G,Region1G"
    recording = open_recording(save_text(tmp_path / "r.csv", head, ROWS, ROWS / 40, codes, LIGHT))
    found = suggested_sensors(recording.channels)
    assert (list(found), set(rates(recording))) == (sensors, {20})
    for first, channels in enumerate(found.values(), 1):
        np.testing.assert_array_equal(values(recording, channels), LIGHT[first::2])


@pytest.mark.parametrize(("samples", "is_warned"), [(LIGHT, True), (LIGHT - 35, False)])
def test_turns_with_no_such_column_warn_unless_they_are_hum(tmp_path, samples, is_warned):
    recording = open_recording(save_text(tmp_path / "r.csv", "time,a,b", ROWS / 100, samples))
    assert ("a takes turns" in warnings(recording)) == is_warned
