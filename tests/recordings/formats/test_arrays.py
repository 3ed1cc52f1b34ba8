"""NumPy and MATLAB files."""

import hdf5storage
import numpy as np
import pytest
from scipy.io import savemat

from streammlva.recordings.reader import open_recording
from streammlva.recordings.selection import suggested_sensors
from tests.recordings.reading import labels, rates, refusal, signal, values, warnings

SAMPLES = signal(1000, 3)
TIMES = np.arange(1000) / 200


@pytest.fixture(params=["npz", "mat"])
def saved(request, tmp_path):
    def save(**variables):
        path = tmp_path / f"arrays.{request.param}"
        np.savez(path, **variables) if request.param == "npz" else savemat(path, variables)
        return path

    return save


@pytest.mark.parametrize("array", [SAMPLES, SAMPLES.T, np.asfortranarray(SAMPLES), SAMPLES[None]])
def test_one_array_either_way_round(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert "--rate" in refusal(tmp_path / "a.npy")
    np.testing.assert_array_equal(values(open_recording(tmp_path / "a.npy", rate_hz=9)), SAMPLES)


def test_the_time_axis_can_be_named(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES.T)
    assert len(open_recording(tmp_path / "a.npy", rate_hz=9, time_axis=0).channels) == 1000


def test_a_first_column_of_time(tmp_path, saved):
    np.save(tmp_path / "a.npy", np.c_[TIMES, SAMPLES])
    for path in (tmp_path / "a.npy", saved(x=np.c_[TIMES, SAMPLES])):
        assert rates(open_recording(path)) == [200] * 3


def test_named_fields(tmp_path):
    dates = np.datetime64("2024-01-01") + np.arange(1000) * np.timedelta64(5, "ms")
    np.save(tmp_path / "a.npy", np.rec.fromarrays([dates, *SAMPLES.T], names="when,a,b,c"))
    recording = open_recording(tmp_path / "a.npy")
    assert (labels(recording), rates(recording)) == (["a", "b", "c"], [200] * 3)


@pytest.mark.parametrize(
    "timing", [{"fs": 200}, {"Fs": 200.0}, {"samplingRate": [200]}, {"t": TIMES}, {"time": TIMES}]
)
def test_arrays_become_sensors(saved, timing):
    path = saved(thorax=SAMPLES[:, 0], abdomen=SAMPLES[:, 1:].T, beats=[3, 90, 200], **timing)
    recording = open_recording(path)
    assert (labels(recording), rates(recording)) == (
        ["thorax", "abdomen_1", "abdomen_2"],
        [200] * 3,
    )
    assert suggested_sensors(recording.channels) == {"thorax": [0], "abdomen": [1, 2]}
    np.testing.assert_array_equal(values(recording), SAMPLES)


def test_each_array_with_its_own_rate_or_time(saved):
    fast, slow = SAMPLES[:, 0], SAMPLES[:100, 1]
    assert rates(open_recording(saved(ecg=fast, ecg_fs=200, resp=slow, fs_resp=20))) == [200, 20]
    assert rates(open_recording(saved(ecg=fast, t1=TIMES, resp=slow, t2=TIMES[::10]))) == [200, 20]


def test_a_list_of_labels(saved):
    recording = open_recording(saved(data=SAMPLES, names=["I", "II", "aVF"], sfreq=5))
    assert labels(recording) == ["I", "II", "aVF"]


@pytest.mark.parametrize(
    "stated",
    [
        {"srate": 200, "data_lowpass_freq": 30},
        {"SamplingRate": 200, "freq": 10},
        {"rate": 200, "stim_rate": 8, "heart_rate": 61},
        {"fs": 200, "orig_fs": 1000, "filter_fs": 50},
        {"isi": 5.0, "isi_units": "ms"},
    ],
)
def test_only_a_rate_of_sampling_is_the_rate(saved, stated):
    assert rates(open_recording(saved(data=SAMPLES, **stated))) == [200] * 3


@pytest.mark.parametrize("stated", [{"freq": 10}, {"notch_hz": 10}, {"fs": 200, "srate": 10}])
def test_a_doubtful_rate_is_asked_for(saved, stated):
    message = refusal(path := saved(data=SAMPLES, **stated))
    assert "--rate" in message and f"{list(stated)[-1]} = 10" in message
    assert rates(open_recording(path, rate_hz=50)) == [50] * 3


def test_units_are_no_labels(saved):
    units = {"data": SAMPLES, "fs": 5, "units": ["mV", "V", "g"]}
    channels = open_recording(saved(**units, labels=["I", "II", "x"], tags=[*"abc"])).channels
    assert [(own.label, own.unit) for own in channels] == [("I", "mV"), ("II", "V"), ("x", "g")]
    assert labels(open_recording(saved(**units)))[0] == "data_1"


def test_geometry_is_no_signal_but_a_path_is(tmp_path, saved):
    places = signal(1050, 3)
    struct = {"trial": SAMPLES.T, "time": TIMES, "fsample": 200, "grad": {"tra": places}}
    savemat(tmp_path / "fieldtrip.mat", {"data": struct})
    for path in (tmp_path / "fieldtrip.mat", saved(data=SAMPLES, fs=200, chanlocs=places)):
        np.testing.assert_array_equal(values(open_recording(path)), SAMPLES)
    assert "pos (1050, 3)" in refusal(saved(data=SAMPLES, fs=200, pos=places))
    assert len(open_recording(saved(data=SAMPLES, fs=200, pos=places[:1000])).channels) == 6


def test_a_struct_as_eeglab_saves_it(tmp_path):
    places = np.array([("Cz", 1), ("Pz", 2), ("Oz", 3)], [("labels", "O"), ("X", "O")])
    struct = {"data": SAMPLES.T, "srate": 200, "times": TIMES * 1000, "chanlocs": places}
    savemat(tmp_path / "eeg.mat", {"EEG": struct})
    recording = open_recording(tmp_path / "eeg.mat")
    assert (labels(recording), rates(recording)) == (["Cz", "Pz", "Oz"], [200] * 3)
    assert warnings(recording) == ""


def test_no_signal_lists_what_is_there(saved):
    assert "cube (4, 4, 4)" in refusal(saved(cube=np.zeros((4, 4, 4)), fs=1))


def test_a_cut_file_is_refused(saved):
    path = saved(data=SAMPLES, fs=1)
    path.write_bytes(path.read_bytes()[:5000])
    assert str(path) in refusal(path)


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", {"data": SAMPLES})
    assert "Python objects" in refusal(tmp_path / "a.npy")
    np.savez(tmp_path / "a.npz", data=SAMPLES, fs=1, notes={"by": "me"})
    assert "notes holds Python objects" in warnings(open_recording(tmp_path / "a.npz"))


def test_version_7_3_gives_what_version_7_does(tmp_path):
    variables = {"rec": {"data": SAMPLES, "fs": 200.0, "names": np.array(["I", "II", "V"], object)}}
    hdf5storage.savemat(str(tmp_path / "new.mat"), variables, store_python_metadata=False)
    recording = open_recording(tmp_path / "new.mat")
    assert (labels(recording), rates(recording)) == (["I", "II", "V"], [200] * 3)
    np.testing.assert_array_equal(values(recording), SAMPLES)


def test_a_timer_is_no_signal(saved):
    recording = open_recording(saved(hr=SAMPLES[:, 0], timer=TIMES * 1000), rate_hz=200)
    assert (labels(recording), recording.duration_s) == (["hr"], 5)


def test_a_given_rate_does_not_speed_up_a_slow_array(saved):
    path = saved(ecg=SAMPLES[:, 0], ecg_fs=200, resp=SAMPLES[:100, 1], resp_fs=20)
    assert rates(open_recording(path, rate_hz=200)) == [200, 20]


def test_a_struct_for_each_sensor_with_settings_beside_its_samples(tmp_path):
    ecg = {"values": SAMPLES[:, 0], "fs": 200, "filter": [0.5, 40.0]}
    savemat(tmp_path / "a.mat", {"ecg": ecg, "belt": {"values": SAMPLES[:100, 1], "fs": 20}})
    recording = open_recording(tmp_path / "a.mat")
    assert (labels(recording), rates(recording)) == (["ecg.values", "belt.values"], [200, 20])


@pytest.mark.parametrize(
    "bulk",
    [
        {"data": "samples.fdt", "times": TIMES},
        {"epochs": np.zeros((3, 100, 20))},
        {"trial": np.array([SAMPLES.T, SAMPLES.T[:, 1:], None], object)[:2]},
        {"data": SAMPLES.ravel(), "datastart": [1, 1001, 2001], "dataend": [1000, 2000, 3000]},
    ],
)
def test_another_programs_settings_are_no_signals(tmp_path, bulk):
    savemat(tmp_path / "a.mat", {"weights": np.eye(8), "limits": [-1.0, 1, 2], "fs": 200, **bulk})
    assert "export it" in refusal(tmp_path / "a.mat")
