"""The formats that are read through an optional library."""

import datetime
import sys

import bioread
import eeglabio.raw
import mne
import numpy as np
import pandas as pd
import pybv
import pytest
import soundfile

from streammlva.recordings.reader import open_recording
from streammlva.recordings.source import Source
from tests.recordings.formats.writing import save_acq, save_gdf, save_workbook
from tests.recordings.reading import gaps, labels, rates, refusal, signal, values, warnings

COUNTS = (1000 * signal(1000)).round()
VOLTS = COUNTS * 1e-6
NAMES = ["Cz", "EOG"]


def brainvision(folder):
    events = [{"onset": 250, "description": "go", "type": "Comment"}]
    pybv.write_brainvision(
        data=VOLTS.T, sfreq=100, ch_names=NAMES, fname_base="r", folder_out=folder, events=events
    )
    return folder / "r.eeg"


def fif(folder, label="go"):
    info = mne.create_info([*NAMES, "pulses"], 100, ["eeg", "eog", "stim"])
    raw = mne.io.RawArray(np.c_[VOLTS, np.zeros(1000)].T, info, first_samp=700, verbose="error")
    raw.set_annotations(mne.Annotations([2.5], [1], [label]))
    raw.save(folder / "r_raw.fif", verbose="error")
    return folder / "r_raw.fif"


def eeglab(folder, label="go"):
    events = [[label], np.array([2.5]), np.array([0.0])]
    eeglabio.raw.export_set(str(folder / "r.set"), VOLTS.T, 100, NAMES, annotations=events)
    return folder / "r.set"


def gdf(folder):
    return save_gdf(folder / "r.gdf", NAMES, 100, COUNTS)


@pytest.mark.parametrize("save", [brainvision, fif, eeglab, gdf])
def test_the_formats_of_mne(tmp_path, save):
    recording = open_recording(save(tmp_path))
    signals = [(c.label, c.rate_hz, c.unit) for c in recording.channels if not c.auxiliary]
    assert (signals, warnings(recording)) == ([(name, 100, "V") for name in NAMES], "")
    np.testing.assert_allclose(values(recording, [1, 0]), VOLTS[:, ::-1], atol=1e-9)
    events = [(round(time_s, 3), label[-2:]) for time_s, label in recording.annotations]
    assert events == [(2.5, "go")] * (save is not gdf)


def test_a_skip_is_a_gap_and_a_join_is_named(tmp_path):
    recording = open_recording(fif(tmp_path, "BAD_ACQ_SKIP"))
    assert gaps(recording) == [(2.5, 1)]
    assert np.flatnonzero(np.isnan(values(recording, [0]))).tolist() == list(range(250, 350))
    assert "2 stretches" in warnings(open_recording(eeglab(tmp_path, "boundary")))


def test_a_cut_data_file_gives_what_it_holds(tmp_path, data):
    for suffix, size in ((".set", None), (".fdt", 4 * 32 * 1000 + 6)):
        content = (data / "eeg" / f"eeglab_data{suffix}").read_bytes()
        (tmp_path / f"eeglab_data{suffix}").write_bytes(content[:size])
    recording = open_recording(tmp_path)
    assert (values(recording).shape, labels(recording)[0]) == ((1000, 32), "FPz")
    assert "cut off" in warnings(recording)


def test_the_marks_of_a_file_withhold_its_samples(tmp_path):
    info = mne.create_info(NAMES, 100, "eeg")
    raw = mne.io.RawArray(VOLTS.T, info, verbose="error")
    marks = [(1, 2, "BAD_ACQ_SKIP", []), (1.5, 1, "BAD_ACQ_SKIP", []), (5, 1, "bad pop", ["EOG"])]
    *columns, names = zip(*marks, (8, 0, "EDGE boundary", []), strict=True)
    raw.set_annotations(mne.Annotations(*columns, ch_names=names))
    raw.save(tmp_path / "r_raw.fif", verbose="error")
    recording, expected = open_recording(tmp_path / "r_raw.fif"), VOLTS.copy()
    expected[500:600, 1] = np.nan
    sent = np.vstack([chunk.samples for chunk in Source(recording, {"all": [0, 1]}).chunks()])
    np.testing.assert_allclose(
        sent, np.delete(expected, np.r_[100:300, 799:801], axis=0), atol=1e-9
    )
    assert gaps(recording) == [(1, 2)]


@pytest.mark.parametrize("order", ["MULTIPLEXED", "VECTORIZED"])
def test_brainvision_shorter_than_its_header_says(tmp_path, order):
    header = brainvision(tmp_path).with_suffix(".vhdr")
    stated = f"DataOrientation={order}\nDataPoints=1200"
    header.write_text(header.read_text().replace("DataOrientation=MULTIPLEXED", stated))
    said = refusal(header) if order == "VECTORIZED" else warnings(open_recording(header))
    assert "1000 samples of 1200" in said


@pytest.mark.parametrize(("stated", "unit", "factor"), [("µS", "S", 1e-6), ("mmHg", "mmHg", 1)])
def test_brainvision_in_other_units_and_by_its_dat_file(tmp_path, stated, unit, factor):
    header = brainvision(tmp_path).rename(tmp_path / "r.dat").with_suffix(".vhdr")
    text = header.read_text().replace("r.eeg", "r.dat")
    header.write_text(text.replace("EOG,,0.1,µV", f"EOG,,0.1,{stated}"))
    recording = open_recording(tmp_path / "r.dat")
    assert recording.channels[1].unit == unit
    np.testing.assert_allclose(values(recording)[:, 1], COUNTS[:, 1] * factor, rtol=1e-6)


def test_brainvision_cut_within_a_sample(tmp_path):
    path = brainvision(tmp_path)
    path.write_bytes(path.read_bytes()[:-3])
    assert "read the 999 whole ones" in warnings(open_recording(path))


def test_what_mne_warns_of_is_passed_on(tmp_path):
    path = fif(tmp_path)
    path.write_bytes(path.read_bytes()[:-1272])  # between two buffers, so the rest looks whole
    assert "Invalid tag" in warnings(open_recording(path))


def test_a_bids_folder_gives_its_recording(tmp_path):
    brainvision(tmp_path)
    pd.DataFrame(COUNTS).to_csv(tmp_path / "r_events.tsv", sep="\t")
    pd.DataFrame(COUNTS).to_csv(tmp_path / "r_physio.tsv.gz", sep="\t")
    assert labels(open_recording(tmp_path)) == NAMES


def test_a_split_fif_is_one_recording_and_two_are_refused(tmp_path):
    raw = mne.io.RawArray(np.zeros((2, 200_000)), mne.create_info(NAMES, 1000), verbose="error")
    assert len(raw.save(tmp_path / "r_raw.fif", split_size="2MB", verbose="error")) > 1
    recording = open_recording(tmp_path)
    assert (labels(recording), recording.duration_s) == (NAMES, 200)
    raw.save(tmp_path / "other_raw.fif", verbose="error")
    assert "separate recordings" in refusal(tmp_path)


def test_parts_follow_one_another(tmp_path):
    for folder in ("parquet", "csv"):
        (tmp_path / folder).mkdir()
    for number, rows in enumerate(np.split(COUNTS, 4), 8):
        pd.DataFrame(rows, columns=NAMES).to_parquet(tmp_path / f"parquet/part-{number}.parquet")
        pd.DataFrame(rows, columns=NAMES).to_csv(tmp_path / f"csv/r_part{number}.csv")
    np.testing.assert_array_equal(values(open_recording(tmp_path / "parquet", rate_hz=9)), COUNTS)
    assert "separate recordings" in refusal(tmp_path / "csv", rate_hz=9)


def test_biopac_markers(tmp_path, monkeypatch):
    loaded = bioread.read(
        str(path := save_acq(tmp_path / "r.acq", 2, COUNTS[:, 0], COUNTS[:500, 1]))
    )
    marks = (2**32 - 50, "early", "defl"), (0, "", "apnd"), (5, "", None), (500, "Run 2", "apnd")
    loaded.event_markers = [
        bioread.biopac.EventMarker(at / 500, at, text, -1, type_code=code)
        for at, text, code in marks
    ]
    monkeypatch.setattr(bioread, "read", lambda _: loaded)
    recording = open_recording(path)
    found = [(round(time_s, 3), label) for time_s, label in recording.annotations]
    assert found == [(-0.1, "early"), (0, "Append"), (0.01, "marker"), (1, "Run 2")]
    assert "2 stretches, first at 1 s" in warnings(recording)


def test_biopac_channels_keep_their_rates(tmp_path):
    fast, slow = COUNTS[:, 0], COUNTS[:500, 1]
    recording = open_recording(save_acq(tmp_path / "r.acq", 2.0, fast, slow))
    assert (labels(recording), rates(recording)) == (["ECG", "Belt"], [500, 250])
    for channel, counts in enumerate([fast, slow]):
        np.testing.assert_array_equal(values(recording, [channel])[:, 0], 0.5 * counts + 1)


@pytest.mark.parametrize(("cut", "warning"), [(0, ""), (402, "cut off")])
def test_wav(tmp_path, cut, warning):
    soundfile.write(path := tmp_path / "r.wav", COUNTS.astype("i2"), 8000)
    path.write_bytes(path.read_bytes()[: -cut or None])
    recording = open_recording(path)
    assert (rates(recording), warnings(recording)[:7]) == ([8000] * 2, warning)
    np.testing.assert_array_equal(values(recording) * 2**15, COUNTS[: 899 if cut else None])


DATES = pd.date_range("2024-05-01 10:00", periods=1000, freq="10ms", name="when")


@pytest.mark.parametrize(
    "index",
    [
        DATES,
        DATES.tz_localize("Europe/Berlin"),
        (DATES - DATES[0]).rename(None),
        DATES.strftime("%F %X.%f"),
        pd.Index(np.arange(1000) * 10, name="time_ms"),
    ],
)
@pytest.mark.parametrize("long", [False, True])
def test_parquet(tmp_path, index, long):
    frame = pd.DataFrame(COUNTS, index, NAMES).astype({"EOG": "Int32"}).drop(index[300:310])
    if long:
        frame = frame.melt(ignore_index=False).astype({"variable": "category"})
    frame.assign(note="rest").to_parquet(tmp_path / "r.parquet", row_group_size=300)
    recording, expected = open_recording(tmp_path / "r.parquet"), COUNTS.copy()
    expected[300:310] = np.nan
    assert (labels(recording), rates(recording)) == (NAMES, [100, 100])
    np.testing.assert_array_equal(values(recording), expected)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda row: row / 100,
        lambda row: DATES[row].to_pydatetime(),
        lambda row: DATES[row].time(),
        lambda row: datetime.timedelta(seconds=row / 100),
    ],
)
def test_a_sheet_is_read_as_its_csv_would_be(tmp_path, stamp):
    rows = [[stamp(row), *own] for row, own in enumerate(COUNTS.tolist())]
    table = [[], ["Bed 4"], [2024], ["Time", *NAMES], *rows]
    path = save_workbook(
        tmp_path / "r.xlsx", about=[["gain", "offset"], [2, 1], [3, 1]], data=table
    )
    recording = open_recording(path)
    assert (labels(recording), rates(recording), warnings(recording)) == (NAMES, [100] * 2, "")
    assert recording.files[str(path)].lines == {"header": [4], "samples": [5, 1004]}
    np.testing.assert_array_equal(values(recording), COUNTS)


def test_a_sheet_for_each_sensor(tmp_path):
    def table(rate_hz):
        return [["time", "x"], *([row / rate_hz, row % 7] for row in range(10 * rate_hz))]

    recording = open_recording(save_workbook(tmp_path / "r.xlsx", GPS=table(1), Gyro=table(50)))
    assert [(own.group, own.rate_hz) for own in recording.channels] == [("GPS", 1), ("Gyro", 50)]
    assert warnings(recording) == ""
    path = save_workbook(tmp_path / "r.xlsx", Trial1=table(50), Trial2=table(50))
    assert "seem to be parts" in warnings(open_recording(path))


@pytest.mark.parametrize(
    ("name", "start", "module", "extra"),
    [
        ("r.xdf", b"XDF:", "pyxdf", "xdf"),
        ("r.vhdr", b"Brain", "mne", "mne"),
        ("r.acq", b"\0", "bioread", "biopac"),
        ("r.sac", b"\0", "obspy", "seismic"),
        ("r.snirf", b"\0", "h5py", "snirf"),
        ("r.wav", b"RIFF", "soundfile", "wav"),
        ("r.parquet", b"PAR1", "pyarrow", "parquet"),
        ("r.xlsx", b"PK", "python_calamine", "excel"),
        ("r.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "pymatreader", "matlab"),
    ],
)
def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch, name, start, module, extra):
    (tmp_path / name).write_bytes(start)
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install '.[{extra}]'" in refusal(tmp_path / name)
