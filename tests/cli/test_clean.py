"""`streammlva clean`, from and to each format."""

import datetime
import tracemalloc

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
import soundfile

from streammlva.cleaning import whole
from streammlva.cli.app import run
from streammlva.recordings.reader import open_recording
from tests.offline import scene
from tests.offline.scene import COUNT, MIXED, OWN, RATE, REF, START, TRIGGER, eeg, error
from tests.recordings.reading import labels, save_text, values


def cleaned(source, name, *flags, using="ref"):
    out = source.with_name(name)
    assert run(["clean", str(source), "--using", using, "--out", str(out), *flags]) == 0
    return out


@pytest.fixture
def by_subtraction(monkeypatch):
    """For tests of what is done around the cleaner."""
    monkeypatch.setattr(whole, "clean", lambda y, x, *_, **__: y - x[:, :1] * [3, -2][: y.shape[1]])


@pytest.fixture
def fif(tmp_path):
    scene.raw().save(tmp_path / "r_raw.fif", verbose="error")
    return tmp_path / "r_raw.fif"


def test_fif_keeps_all_but_its_picks(fif):
    out = cleaned(fif, "out_raw.fif", using="eog")
    given, tidy = (mne.io.read_raw(path, verbose="error") for path in (fif, out))
    assert error(eeg(tidy)) < 0.2 and tidy.get_channel_types() == given.get_channel_types()
    np.testing.assert_array_equal(tidy.get_data([1, 2]), given.get_data([1, 2]))
    assert (tidy.first_samp, tidy.info["meas_date"]) == (300, START)
    assert list(tidy.annotations) == list(given.annotations)
    assert tidy.info["chs"][0]["loc"][1] == 0.0625


@pytest.mark.parametrize("name", ["out.edf", "out.csv", "out.parquet", "out.wav"])
def test_another_format_holds_the_same(fif, name, by_subtraction):
    recording = open_recording(out := cleaned(fif, name, using="eog"))
    volts = [1e-6 if channel.unit == "uV" else 1 for channel in recording.channels]
    expected = np.c_[OWN[:, 0], REF, TRIGGER * 1e5, OWN[:, 1]] * 1e-5
    np.testing.assert_allclose(values(recording) * volts, expected, atol=1e-9)
    if name != "out.wav":
        assert labels(recording) == ["Fz", "VEOG", "STI", "Cz"]
        assert recording.start.seconds == pytest.approx(START.timestamp() + 3, abs=1e-5)
    if name == "out.edf":
        mark = mne.io.read_raw_edf(out, verbose="error").annotations[0]
        assert [mark[key] for key in ("onset", "duration", "ch_names")] == [2, 0.5, ("Cz",)]
    else:
        marks = pd.read_csv(out.with_suffix(".markers.csv"))
        assert marks.to_numpy().tolist() == [[2, 0.5, "tone", "Cz"]]


def test_a_table_becomes_a_raw_in_volts_with_its_gap(tmp_path, by_subtraction, caplog):
    table = scene.frame().rename(columns={"a": "EEG Fz (uV)"}).drop(scene.STAMPS[500:550])
    table.to_csv(tmp_path / "r.csv")
    tidy = mne.io.read_raw(cleaned(tmp_path / "r.csv", "out_raw.fif"), verbose="error")
    assert tidy.get_channel_types() == ["eeg", "misc", "misc", "stim"]
    kept = tidy.get_data("eeg", reject_by_annotation="omit", verbose="error")[0]
    np.testing.assert_allclose(kept * 1e6, np.delete(OWN[:, 0], np.s_[500:550]), atol=1e-9)
    assert tidy.info["meas_date"] == START and "text is left out: note" in caplog.text


@pytest.mark.parametrize(
    ("separator", "decimal", "encoding"), [(";", ",", "cp1252"), (",", ".", "utf-8-sig")]
)
def test_text_changes_only_in_the_picked_cells(
    tmp_path, by_subtraction, separator, decimal, encoding
):
    table = scene.frame().assign(note=f"Gürtel{separator} lose").rename_axis("time")
    table.iloc[7, 0] = np.nan
    text = table.to_csv(sep=separator, decimal=decimal, lineterminator="\r\n").split("\r\n")
    text[700:700] = ["# paused", ""]
    (source := tmp_path / "r.csv").write_bytes("\r\n".join(["Bed 4", *text]).encode(encoding))
    out = cleaned(source, "out.csv", "--picks", "a")
    before, after = (
        [line.split(separator.encode()) for line in path.read_bytes().split(b"\n")]
        for path in (source, out)
    )
    assert [row[:1] + row[2:] for row in after] == [row[:1] + row[2:] for row in before]
    expected = np.where(np.arange(COUNT) == 7, np.nan, OWN[:, 0])
    np.testing.assert_allclose(values(open_recording(out), [0])[:, 0], expected, atol=1e-12)


def test_spaced_text_keeps_its_stated_rate_and_units(tmp_path, by_subtraction):
    cells = [f"  {value:.4f}mV" for value in MIXED[:, 0]]
    source = save_text(tmp_path / "r.txt", "# fs=100\na ref", cells, REF, separator="   ")
    recording = open_recording(cleaned(source, "out.txt"))
    assert (recording.channels[0].unit, recording.channels[0].rate_hz) == ("mV", 100)
    np.testing.assert_allclose(values(recording), np.c_[OWN[:, 0], REF], atol=1e-4)


def test_parquet_keeps_its_index_and_types(tmp_path, by_subtraction):
    table = scene.frame().assign(a=pd.array((1000 * MIXED[:, 0]).round(), "Int32"), ref=1000 * REF)
    table.to_parquet(tmp_path / "r.parquet")
    tidy = pd.read_parquet(cleaned(tmp_path / "r.parquet", "out.parquet", "--picks", "a"))
    pd.testing.assert_frame_equal(tidy.assign(a=table.a), table, check_freq=False)
    np.testing.assert_allclose(tidy.a, 1000 * OWN[:, 0], atol=0.51)


@pytest.mark.parametrize("kind", ["edf", "bdf"])
def test_edf_keeps_its_header_and_other_signals(tmp_path, by_subtraction, kind):
    file, signal = (getattr(edfio, kind.title() + own) for own in ("", "Signal"))
    channels = ("belt", 10, REF[:150]), ("a", RATE, MIXED[:, 0] + 5000), ("ref", RATE, REF)
    file(
        [signal(own, hz, label=label, prefiltering="HP:0.1Hz") for label, hz, own in channels],
        patient=edfio.Patient(code="P7"),
        starttime=datetime.time(23, 5),
        annotations=[edfio.EdfAnnotation(3, 1, "apnoea")],
    ).write(source := tmp_path / f"r.{kind}")
    out = cleaned(source, f"out.{kind}", "--picks", "a")
    given, tidy = map(getattr(edfio, f"read_{kind}"), (source, out))
    assert out.read_bytes()[:256] == source.read_bytes()[:256]
    assert (tidy.annotations, tidy.signals[1].prefiltering) == (given.annotations, "HP:0.1Hz")
    for at in (0, 2):
        np.testing.assert_array_equal(tidy.signals[at].data, given.signals[at].data)
    np.testing.assert_allclose(tidy.signals[1].data, OWN[:, 0] + 5000, atol=1e-3)


def test_wav_keeps_its_integers(tmp_path, by_subtraction):
    counts = (1000 * np.c_[MIXED[:, 0], REF]).astype(np.int16)
    soundfile.write(source := tmp_path / "r.wav", counts, 8000)
    out = cleaned(source, "out.wav", using="2")
    tidy, rate_hz = soundfile.read(out, dtype="int16")
    assert (rate_hz, soundfile.info(out).subtype) == (8000, "PCM_16")
    np.testing.assert_array_equal(tidy, np.c_[counts[:, 0] - 3 * counts[:, 1], counts[:, 1]])


@pytest.mark.parametrize("name", ["out.csv", "out.edf", "out_raw.fif"])
def test_files_of_other_rates_and_starts_stay_in_step(tmp_path, by_subtraction, name):
    (folder := tmp_path / "session").mkdir()
    save_text(folder / "a.csv", "time,a", np.arange(100, COUNT) / RATE, MIXED[100:, 0])
    save_text(folder / "ref.csv", "time,ref", np.arange(COUNT) / RATE, REF)
    save_text(folder / "slow.csv", "time (s),level", np.arange(15.0), np.arange(15.0) ** 2)
    recording = open_recording(cleaned(folder, name, "--picks", "a"))
    read = values(recording, [1, 0, 2])
    np.testing.assert_allclose(read[100:, :2], np.c_[REF, OWN[:, 0]][100:], atol=1e-3)
    np.testing.assert_allclose(read[::100, 2], np.arange(15) ** 2, atol=1e-2)
    np.testing.assert_allclose(read[:100, 0], REF[:100], atol=1e-3)


def test_stretches_fade_into_one_another_in_bounded_memory(tmp_path, monkeypatch):
    calls = []

    def by_a_gain_for_each_stretch(signal, others, *_, **__):
        calls.append(len(signal))
        return signal - others * (len(calls) % 2)

    monkeypatch.setattr(whole, "clean", by_a_gain_for_each_stretch)
    peaks = []
    for count in (600_000, 2_400_000):
        soundfile.write(source := tmp_path / "r.wav", np.full((count, 2), 0.5), 8000, "FLOAT")
        tracemalloc.start()
        out = cleaned(source, "out.wav", using="2")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    tidy = soundfile.read(out)[0][:, 0]
    assert (len(tidy), tidy.min(), tidy.max()) == (count, 0, 0.5)
    assert np.abs(np.diff(tidy)).max() < 0.001 and peaks[1] < peaks[0] + 4e6


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("out.xlsx", [], "end --out in"),
        ("r_raw.fif", [], "the recording itself"),
        (".", [], "is a folder"),
        ("out.edf", ["--picks", "Oz"], "no channel 'Oz'"),
        ("out.edf", ["--using", "*"], "no signal is left"),
    ],
)
def test_bad_input_writes_nothing(fif, capsys, name, flags, message):
    before = fif.read_bytes()
    assert run(["clean", str(fif), "--using", "eog", "--out", str(fif.parent / name), *flags]) == 2
    assert message in capsys.readouterr().err
    assert list(fif.parent.iterdir()) == [fif] and fif.read_bytes() == before


def test_an_interrupt_leaves_the_earlier_file(fif, monkeypatch, by_subtraction):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("streammlva.recordings.output.grid.Grid.rows", interrupt)
    (out := fif.with_name("out.edf")).write_text("earlier")
    assert run(["clean", str(fif), "--using", "eog", "--out", str(out)]) == 130
    assert sorted(fif.parent.iterdir()) == [out, fif] and out.read_text() == "earlier"
