"""The formats of fNIRS, seismology and photometry."""

import json

import numpy as np
import pytest
from scipy.io import loadmat

from streammlva.recordings.reader import open_recording
from streammlva.recordings.selection import resolve_channels
from tests.offline import scene
from tests.recordings.reading import gaps, labels, rates, refusal, values, warnings


def test_snirf_knows_its_short_channels(data):
    channels = open_recording(data / "formats/snirf/2021-04-23_005.snirf").channels
    short, long = (resolve_channels(kind, channels) for kind in ("short", "long"))
    assert (len(short), len(long), channels[short[0]].label) == (16, 76, "S1_D16 760")


def test_snirf_with_one_source_as_homer_writes_it(data):
    recording = open_recording(data / "formats/snirf/homer3.snirf")
    assert (values(recording).shape, labels(recording)[0]) == ((9015, 4), "S1_D1 690")


def test_homer_gives_light_as_its_only_signal(data):
    recording = open_recording(path := data / "fnirs/20130904_FingerTapping.nirs")
    signals = [i for i, channel in enumerate(recording.channels) if not channel.auxiliary]
    np.testing.assert_array_equal(values(recording, signals), loadmat(path)["d"])
    assert len(resolve_channels("short", recording.channels)) == 30


def test_a_folder_of_sac_files(data, tmp_path):
    for path in (data / "seafloor").glob("*.SAC"):
        (tmp_path / path.name).symlink_to(path)
    recording = open_recording(tmp_path)
    assert (rates(recording), recording.duration_s, warnings(recording)) == ([5] * 4, 86400, "")
    assert resolve_channels("BH[12],BDH", recording.channels) == [1, 2, 0]
    vertical = np.fromfile(tmp_path / "2012.061..BHZ.SAC", "<f4", offset=632)
    np.testing.assert_array_equal(values(recording, [3], 1e5)[:, 0], vertical)


def test_miniseed_by_any_name_keeps_its_gap_and_warns_if_cut(tmp_path):
    scene.stream().write(path := tmp_path / "XX.A..[Z].2024.065", "MSEED", reclen=512)
    recording = open_recording(path)
    assert (labels(recording), gaps(recording)) == (["XX.A..BHZ", "XX.A..BDH"], [(6, 1)])
    np.testing.assert_array_equal(values(recording, [1])[:, 0], scene.stream()[1].data)
    path.write_bytes(path.read_bytes()[:-100])
    assert "cut off" in warnings(open_recording(path))


def save_ppd(path, words, **stated):
    header = {"date_time": "2024-03-05T10:00:00", "sampling_rate": 130, "version": 0.2}
    header |= {"mode": "2 colour time div.", "volts_per_division": [0.5, 0.5], **stated}
    text = json.dumps(header).encode()
    path.write_bytes(len(text).to_bytes(2, "little") + text + words.astype("<u2").tobytes())
    return path


WORDS = np.random.default_rng(0).integers(2**16, size=(200, 6))


def test_ppd_of_two_signals_cut_within_a_sample(tmp_path):
    recording = open_recording(save_ppd(tmp_path / "r.ppd", WORDS[:, :2].ravel()[:-1]))
    assert labels(recording) == ["analog_1", "analog_2", "digital_1", "digital_2"]
    expected = np.c_[WORDS[:-1, :2] // 2 * 0.5, WORDS[:-1, :2] % 2]
    np.testing.assert_array_equal(values(recording), expected)
    assert "cut off" in warnings(recording)


def test_ppd_of_three_signals_with_their_baselines(tmp_path):
    stated = {"version": "1.1.0", "mode": "3EX_2EM_pulsed", "n_digital_signals": 1}
    recording = open_recording(save_ppd(tmp_path / "r.ppd", WORDS, n_analog_signals=3, **stated))
    expected = np.c_[(WORDS[:, ::2] // 2 - WORDS[:, 1::2] // 2) * 0.5, WORDS[:, 0] % 2]
    np.testing.assert_array_equal(values(recording), expected)


def test_a_real_ppd(data):
    recording = open_recording(next((data / "photometry").glob("*.ppd")))
    volts = values(recording, [0, 1], 1e4)
    assert volts.shape == (474_192, 2) and volts.min() > 0 and volts.max() < 3.3


@pytest.mark.parametrize("name", ["r.ppd", "r.sac", "r.mseed", "r.snirf"])
def test_other_content_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(b"time,a\n0,1\n" * 99)
    assert name in refusal(tmp_path / name)
