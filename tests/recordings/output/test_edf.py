"""EDF that other programs read rightly."""

import datetime

import edfio
import mne
import numpy as np
import pytest

from streammlva.recordings.output.writer import EventWriter
from streammlva.recordings.reader import open_recording
from streammlva.recordings.track import Annotation, Start
from tests.recordings.output.test_writer import waveform
from tests.recordings.reading import gaps, signal

ROWS = signal(1025)


def written(folder, *events, **options):
    with EventWriter(folder, residual=True, **options) as writer:
        writer.add(events)
    return folder / "residual.edf"


def test_detail_survives_on_an_offset_and_a_hole_is_marked(tmp_path):
    rows = ROWS + np.array([180_000, -3])
    path = written(tmp_path, waveform(0, rows[:500]), waveform(3, rows[750:]))
    raw = mne.io.read_raw_edf(path, verbose="error")
    kept = raw.get_data(reject_by_annotation="omit", verbose="error").T
    np.testing.assert_allclose(kept, np.delete(rows, np.s_[500:750], axis=0), atol=2e-4)
    assert raw.n_times == len(rows)


@pytest.mark.parametrize(("unit", "volts"), [("V", 1e-7), ("nV", 1e-9), ("microvolts", 1e-6)])
def test_mne_reads_the_volts(tmp_path, unit, volts):
    rows = ROWS * (volts if unit == "V" else 1)
    path = written(tmp_path, waveform(0, rows), units={"abdomen": [unit] * 2})
    read = mne.io.read_raw_edf(path, verbose="error").get_data().T
    np.testing.assert_allclose(read / volts, ROWS, atol=2e-4)


def test_the_start_and_the_annotations_are_the_sources(tmp_path):
    start = datetime.datetime(2024, 3, 5, 10, 0, 7, 250_000, tzinfo=datetime.UTC)
    spans = [Annotation(at / 10, f"Tür {at}", 0.5) for at in range(40)]
    options = {"start": Start(start.timestamp(), "date"), "spans": spans}
    edf = edfio.read_edf(written(tmp_path, waveform(0, ROWS), **options))
    assert edf.startdatetime == start.replace(tzinfo=None)
    assert edf.annotations == tuple(edfio.EdfAnnotation(t, 0.5, text) for t, text, *_ in spans)


def test_labels_are_distinct(tmp_path):
    long = "Accelerometer of the left wrist"
    labels = {"acc": ["x", f"{long} y"], "gyro": ["x", f"{long} z"], "ж": ["пульс", "вдохи"]}
    path = written(tmp_path, *(waveform(0, ROWS, name) for name in labels), labels=labels)
    expected = ("acc x", "Acceler~ wrist y", "gyro x", "Acceler~ wrist z", "_____", "______2")
    assert edfio.read_edf(path).labels == expected


@pytest.mark.parametrize("rate_hz", [7.62939453125, 33.333333, 0.2, 44_100])
def test_any_rate_is_stated_closely(tmp_path, rate_hz):
    edf = edfio.read_edf(written(tmp_path, waveform(0, ROWS, rate_hz=rate_hz)))
    assert edf.signals[0].sampling_frequency == pytest.approx(rate_hz, rel=1e-6)


def test_a_leap_of_the_clock_takes_no_room(tmp_path, caplog):
    path = written(tmp_path, waveform(0, ROWS[:1000]), waveform(7e8, ROWS[:1000]))
    assert path.stat().st_size < 10_000 and "EDF+D" in caplog.text
    assert gaps(open_recording(path)) == [(4, 7e8 - 4)]
