import sys

import numpy as np
import pytest

from streammlva.recordings.reader import open_recording
from streammlva.recordings.selection import named_sensors, suggested_sensors
from tests.recordings.formats.writing import save_xdf
from tests.recordings.reading import gaps, rates, refusal, signal, values, warnings

SAMPLES = signal(2000)


@pytest.fixture
def path(tmp_path):
    fast_s = 500 + np.r_[0:1000, 1200:2200] / 200
    slow_s = 501 + np.arange(2000) / 50.1
    streams = [("Amp", 200, fast_s, SAMPLES), ("Belt", 50, slow_s, SAMPLES[:, :1])]
    return save_xdf(tmp_path / "session.xdf", streams)


def test_streams_keep_their_true_rates_starts_and_gaps(path):
    recording = open_recording(path)
    assert (rates(recording), gaps(recording)) == ([200, 200, 50.1], [(5, 1)])
    assert list(recording.offsets_s.values()) == [0, 1]
    assert suggested_sensors(recording.channels) == {"amp": [0, 1], "belt": [2]}
    assert named_sensors(["a=amp:c1", "b=Belt"], recording.channels) == {"a": [1], "b": [2]}
    np.testing.assert_array_equal(values(recording, [2]), SAMPLES[:, :1])


def test_cut_off_gives_the_whole_chunks_and_a_warning(path):
    path.write_bytes(path.read_bytes()[:-100])
    recording = open_recording(path)
    np.testing.assert_array_equal(values(recording, [2]), SAMPLES[:1800, :1])
    assert "cut off" in warnings(recording)


def test_a_missing_extra_says_how_to_install_it(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyxdf", None)
    assert "pip install 'streammlva[xdf]'" in refusal(path)
