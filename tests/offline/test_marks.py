"""What users marked reaches `process`, and what the source said reaches the exports."""

import mne
import numpy as np
import pandas as pd
import pytest

from streammlva import InputError, MLVATransformer, process
from streammlva.cli.app import run
from tests.offline import scene
from tests.offline.scene import COUNT, MIXED, OWN, RATE, REF, START

BY_TYPE = {"sensors": {"eeg": "eeg", "eog": "eog"}, "warmup_s": 10, "hop_s": 0.1}
pytestmark = pytest.mark.filterwarnings("ignore::streammlva.MLVAWarning")


def test_a_bad_span_is_withheld_from_the_stream_but_stays_in_the_result():
    given = scene.raw(HEOG=OWN[:, 0], EOG=np.full(COUNT, np.nan))
    given.info["bads"] = ["HEOG"]
    given[0, 1200:1300] = 1e-3 * OWN[:100, 1]
    given.annotations.append(15, 1, "BAD_pop", ch_names=[["Fz"]])
    result = process(given, **BY_TYPE)
    assert result.labels["eog"] == ["VEOG", "EOG"]
    np.testing.assert_array_equal(result.signal["eeg"], given.get_data("eeg").T)
    np.testing.assert_array_equal(result.residual["eeg"][1200:1300, 0], 1e-3 * OWN[:100, 1])
    annotations = list(given.annotations)
    given.crop(5)
    exported = result.to_mne()
    assert (list(exported.annotations), exported.info["bads"]) == (annotations, ["EOG"])


def test_a_join_is_a_gap_that_costs_no_sample():
    joined = mne.concatenate_raws([scene.raw().crop(0, 12.49), scene.raw().crop(12.5)])
    result = process(joined, **BY_TYPE)
    assert result.gaps.time_s.round(2).tolist() == [12.49] * 2
    np.testing.assert_array_equal(result.signal["eeg"], joined.get_data("eeg").T)


def test_a_path_is_exported_as_its_raw_is(tmp_path):
    scene.raw().save(path := tmp_path / "r_raw.fif", verbose="error")
    exported = process(path, band_hz=(1, 30), **BY_TYPE).to_mne()
    assert (exported.info["highpass"], exported.info["lowpass"]) == (1, 30)
    assert list(exported.annotations) == list(scene.raw().annotations)


def test_any_spelling_of_volts_and_the_start_reach_mne():
    units = {"microvolts": 1e-6, "uv": 1e-6, "nV": 1e-9, "g": 1}
    columns = {f"a{at} ({unit})": MIXED[:, at % 2] for at, unit in enumerate(units)}
    frame = pd.DataFrame(columns | {"ref": REF}, scene.STAMPS)
    result = process(frame, **BY_TYPE | {"sensors": {"a": "a*", "b": "ref"}})
    exported = result.to_mne("a")
    np.testing.assert_allclose(exported.get_data().T, result.residual["a"] * [*units.values()])
    assert exported.info["meas_date"] == START


def test_save_writes_what_replay_does(tmp_path):
    scene.raw().save(path := tmp_path / "r_raw.fif", verbose="error")
    flags = ["--preset", "auto", "--warmup", "10", "--hop", "0.1", "--residual"]
    theirs = tmp_path / "replay"
    assert run(["replay", str(path), *flags, "--out", str(theirs)]) == 0
    ours = process(path, **BY_TYPE).save(tmp_path / "saved")
    assert {file.name for file in ours.iterdir()} == {file.name for file in theirs.iterdir()}
    for name in ("embeddings.csv", "markers.csv"):
        assert (ours / name).read_bytes() == (theirs / name).read_bytes()
    saved, replayed = (mne.io.read_raw(own / "residual.edf") for own in (ours, theirs))
    assert (
        saved.info["meas_date"]
        == replayed.info["meas_date"]
        == START.replace(second=3, microsecond=0)
    )
    spans = (own.get_data(None, 1100, 1300) for own in (saved, replayed))
    np.testing.assert_allclose(*spans, atol=1e-8)


def test_masked_samples_are_missing():
    hidden = np.ma.masked_equal(np.where(np.arange(COUNT) // 10 == 120, -9999, REF), -9999)
    result = process({"a": MIXED, "ref": hidden}, np.array(RATE), warmup_s=10, hop_s=0.1)
    np.testing.assert_array_equal(result.signal["ref"][:, 0], hidden.filled(np.nan))


def test_a_leap_of_the_clock_is_refused_before_it_fills_the_memory():
    times_s = np.arange(COUNT) / RATE + np.where(np.arange(COUNT) < 1200, 1.1e9, 1.7e9)
    with pytest.raises(InputError, match="clock leaps"):
        process(pd.DataFrame({"time": times_s, "a": MIXED[:, 0], "ref": REF}), warmup_s=10)


def test_a_table_of_another_library_is_named():
    with pytest.raises(InputError, match=r"polars.*to_pandas"):
        process(type("DataFrame", (), {"__module__": "polars.dataframe.frame"})(), RATE)


def test_the_transformer_takes_whole_numbers_as_a_frames_names():
    frame = pd.DataFrame(np.c_[MIXED, REF, OWN[:, 0]][:100], columns=[1, 2, 3, 4])
    assert MLVATransformer({"a": [1, 2], "b": 3}).fit(frame).sensors_ == {"a": [0, 1], "b": [2]}
