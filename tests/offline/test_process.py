"""`process` on each kind of input, and what its result holds."""

import io
from dataclasses import replace

import edfio
import matplotlib
import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import streammlva
from streammlva import InputError, process
from streammlva.cli.app import run
from tests.conftest import ROOT
from tests.view.events import beat, report_data

matplotlib.use("agg")
RATE = 100
QUICK = {"warmup_s": 10, "hop_s": 0.05}


def mixed(seconds=16, rate=RATE):
    """What two sensors share, what the second sees alone, and noise."""
    time_s = np.arange(seconds * rate) / rate
    phase = 2 * np.pi * 1.3 * time_s + np.sin(time_s)
    noise = np.random.default_rng(0).normal(scale=0.03, size=(3, len(time_s)))
    return np.sin(phase) + noise[0], 0.3 * np.sin(2 * np.pi * 4.1 * time_s), noise[1:]


@pytest.fixture(scope="module")
def frame():
    shared, own, noise = mixed()
    pulses = {"red": 2 * shared + own + noise[0], "ir": own - shared + noise[1]}
    return pd.DataFrame({"note": "x", "belt": shared, **pulses})


@pytest.fixture(scope="module")
def result(frame):
    return process(frame, 100, sensors={"belt": "belt", "pulse": ["red", "ir"]})


@pytest.fixture(autouse=True)
def no_figures():
    yield
    pyplot.close("all")


def test_a_frame_is_cleaned_and_equals_its_arrays(frame, result):
    np.testing.assert_array_equal(result.signal["pulse"], frame[["red", "ir"]])
    assert np.std(result.residual["pulse"][800:, 0] - mixed()[1][800:]) < 0.15
    assert result.labels == {"belt": ["belt"], "pulse": ["red", "ir"]}
    assert result.explained["pulse"].min() > 0.7
    arrays = process({"belt": frame.belt, "pulse": frame[["red", "ir"]].to_numpy()}, 100)
    np.testing.assert_allclose(arrays.residual["pulse"], result.residual["pulse"])
    pd.testing.assert_frame_equal(arrays.embeddings, result.embeddings)
    assert "pulse  2 channels at 100 Hz" in repr(result)
    assert result.beats.empty and list(result.markers) == ["time_s", "label"]


def test_a_time_index_gives_the_rate_and_the_gaps(frame):
    timed = frame.set_index(pd.date_range("2024-05-01", periods=len(frame), freq="10ms", tz="CET"))
    holed = timed.drop(timed.index[1200:1300])
    result = process(holed, sensors={"belt": 1, "pulse": "red"}, **QUICK)
    assert result.rate_hz == pytest.approx({"belt": 100, "pulse": 100})
    assert np.flatnonzero(np.isnan(result.residual["pulse"])).tolist() == [*range(1200, 1300)]
    assert result.gaps[["time_s", "samples"]].round(3).to_numpy().tolist() == [[12, 100]] * 2
    gap = result.to_mne().annotations[0]
    assert (gap["description"], gap["onset"]) == ("BAD_gap", pytest.approx(12))


def test_columns_are_found_by_padded_names_and_by_numbers(frame, result):
    odd = frame[["belt", "red", "ir"]].set_axis([1, " red", 0], axis=1)
    again = process(odd, 100, sensors={"belt": 1, "pulse": ["red", 0]}, settings=result.settings)
    np.testing.assert_array_equal(again.signal["pulse"], result.signal["pulse"])


def test_a_rate_for_each_sensor():
    slow, fast = mixed(rate=50)[0], mixed()[0] + mixed()[1]
    result = process({"ppg": fast, "acc": slow}, {"ppg": 100, "acc": 50}, **QUICK)
    assert (result.residual["ppg"].shape, result.residual["acc"].shape) == ((1600, 1), (800, 1))
    with pytest.raises(InputError, match=r"to_mne\('ppg'\)"):
        result.to_mne()
    assert result.to_mne("acc").info["sfreq"] == 50


@pytest.mark.parametrize(
    "options",
    [{"sensors": {"eeg": "EEG*", "eog": "EOG*"}}, {"resample_hz": 50}],
    ids=["by label", "by type"],
)
def test_a_raw_comes_back_with_its_description_and_annotations(frame, options):
    info = mne.create_info(["EEG 1", "EEG 2", "EOG 1"], RATE, ["eeg", "eeg", "eog"])
    data = frame[["red", "ir", "belt"]].to_numpy().T * 1e-5
    raw = mne.io.RawArray(data, info, first_samp=300, verbose="error")
    raw.set_meas_date(1e9).set_annotations(mne.Annotations([4.5], [0.5], ["$tone_"]))
    result = process(raw, **options, **QUICK)
    assert result.markers.to_numpy().tolist() == [[4.5, "$tone_"]]
    clean = result.to_mne()
    assert clean.get_channel_types() == ["eeg", "eeg", "eog"]
    assert (clean.info["sfreq"], clean.first_time) == (result.rate_hz["eeg"], 3)
    assert list(clean.annotations) == list(raw.annotations)
    np.testing.assert_array_equal(clean.get_data("eeg").T, result.residual["eeg"])
    result.plot(span_s=(3, 6)).savefig(io.BytesIO())


def test_a_file_equals_replay(tmp_path):
    edf = edfio.read_edf(ROOT / "replay_data/pregnancy.edf")
    edf.slice_between_seconds(0, 24)
    edf = edfio.Edf(edf.signals, annotations=[edfio.EdfAnnotation(21.2345, None, "kick")])
    edf.write(path := tmp_path / "r01.edf")
    result = process(path, preset="fetal-ecg", notch_hz=[50])
    flags = ["--preset", "fetal-ecg", "--notch", "50", "--out", str(tmp_path)]
    assert run(["replay", str(path), *flags]) == 0
    for name in ("embeddings", "beats", "markers"):
        written = pd.read_csv(tmp_path / f"{name}.csv").fillna({"flags": ""})
        pd.testing.assert_frame_equal(getattr(result, name), written, check_dtype=False)
    assert result.markers.to_numpy().tolist() == [[21.2345, "kick"]]
    signal, residual = result.signal["abdomen"], result.residual["abdomen"]
    assert len(signal) == 24 * 250 and np.isfinite(residual).all()
    assert np.array_equal(signal[-20:], residual[-20:]) and signal[-20:].all()
    assert "fetal beats, mean 1" in repr(result)
    ours, theirs = map(
        report_data, (result.report(tmp_path / "own.html"), tmp_path / "report.html")
    )
    assert ours["trend"] == theirs["trend"]
    kinds = {item["kind"] for item in ours["excerpts"][-1]["items"]}
    assert kinds == {"embedding", "waveform", "beat", "marker", "model"}
    titles = [axes.get_title("left") for axes in result.plot().axes]
    assert titles[0] == "heart rate (bpm)" and titles[1].startswith("abdomen: ")
    volts = result.to_mne("abdomen").get_data().T
    np.testing.assert_allclose(volts, result.residual["abdomen"] * 1e-6)


def test_the_plot_shows_the_chosen_channel(result):
    detail = result.plot("ir", span_s=(10, 12)).axes[2]
    for line, part in zip(detail.lines, (result.signal, result.residual), strict=True):
        np.testing.assert_array_equal(line.get_ydata()[:200], part["pulse"][1000:1200, 1])
    with pytest.raises(InputError, match="belt, red, ir"):
        result.plot("green")


def test_the_plot_is_redrawn_from_the_samples_on_zoom_and_pan(result, monkeypatch):
    monkeypatch.setattr("streammlva.offline.zoomable.COLUMNS", 100)
    _, whole, detail, _, taken, *_ = result.plot("ir", span_s=(10, 12)).axes
    signal, residual = (part["pulse"][:, 1] for part in (result.signal, result.residual))
    time_s, values = whole.lines[0].get_data()
    assert len(values) == 200 and (values.min(), values.max()) == (signal.min(), signal.max())
    np.testing.assert_array_equal(values, signal[np.rint(100 * time_s).astype(int)])
    whole.set_xlim(3, 4)
    detail.set_xlim(14, 15)
    np.testing.assert_array_equal(whole.lines[1].get_ydata(), residual[300:401])
    np.testing.assert_array_equal(taken.lines[0].get_ydata(), (signal - residual)[1400:1501])
    detail.set_xlim(-9, -5)
    assert len(taken.lines[0].get_ydata()) == 0


@pytest.mark.parametrize("bursts_s", [[199.5], [20, 90, 120]])
def test_the_plot_and_the_report_open_on_a_burst(result, tmp_path, bursts_s):
    own = np.random.default_rng(0).normal(size=(200 * RATE, 3))
    mixed = own.copy()
    for time_s in bursts_s:
        mixed[round(time_s * RATE) :][:30, 2] += 20
    mixed[5000:6000] = own[5000:6000] = np.nan
    signal, residual = ({"belt": x[:, :1], "pulse": x[:, 1:]} for x in (mixed, own))
    bursty = replace(result, signal=signal, residual=residual)
    excerpts = report_data(bursty.report(tmp_path / "report.html"))["excerpts"]
    (most,) = (e for e in excerpts if "most removed" in e["reasons"])
    for from_s, to_s in (bursty.plot().axes[2].get_xlim(), (most["start_s"], most["end_s"])):
        assert to_s - from_s < 20 and any(from_s <= time_s < to_s for time_s in bursts_s)


def test_the_plot_marks_beats_in_any_zoom_and_joins_a_dip_to_its_heart(result):
    beats = [beat(k / 8, 70.0 if k == 40 else 140.0) for k in (*range(80), *range(110, 120))]
    beats += [beat(k + 0.3, 70.0, "maternal") for k in range(16)]
    fields = ("signal", "residual", "rate_hz", "labels", "units")
    abdomen = {name: {"abdomen": getattr(result, name)["pulse"]} for name in fields}
    trend, whole, detail, *_ = replace(result, events=beats, **abdomen).plot().axes

    def drawn(axes, label):
        return next(line for line in axes.lines if line.get_label() == label).get_xydata()

    assert len(drawn(whole, "fetal beat")) == 0
    for axes in (whole, detail):
        axes.set_xlim(3.1, 3.4)
        assert drawn(axes, "fetal beat")[:, 0].tolist() == [3.125, 3.25, 3.375]
        assert drawn(axes, "maternal beat")[:, 0].tolist() == [3.3]
    assert (trend.lines[-1].get_label(), trend.lines[-1].get_linestyle()) == ("fetal", "-")
    bpm = drawn(trend, "fetal")[:, 1]
    assert bpm[39:42].tolist() == [140, 70, 140] and np.flatnonzero(np.isnan(bpm)).tolist() == [80]


def test_the_plot_and_the_report_give_the_results_shares(result, tmp_path):
    shares = np.concatenate(list(result.explained.values()))
    (bars,) = (own for own in result.plot().axes if own.get_title("left").startswith("explained"))
    np.testing.assert_allclose([bar.get_height() for bar in bars.patches], 100 * shares)
    shown = report_data(result.report(tmp_path / "report.html"))["comparisons"]
    np.testing.assert_allclose([x for _, own in shown for x in own["explained"]], shares, atol=1e-4)


def test_a_model_takes_the_place_of_the_warm_up(frame, result, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("streammlva.progress.BAR_AFTER_S", 0)
    result.model.save(path := tmp_path / "model.mlva")
    sensors = {"belt": "belt", "pulse": ["red", "ir"]}
    short = process(frame[:300], 100, sensors=sensors, model=path, progress=True)
    assert len(short.time_s) and "late" not in short.flags[0]
    # A new cleaner would leave the first second as it is.
    assert short.residual["pulse"][:100].var() < 0.5 * short.signal["pulse"][:100].var()
    assert "process: " in capsys.readouterr().err


TABLE = np.random.default_rng(0).normal(size=(3000, 5))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"a": TABLE.T, "b": TABLE.T}, {}, "'a' has 5 samples of 3000 channels.*transpose"),
        (TABLE.T, {}, "transpose"),
        (pd.DataFrame(TABLE.T), {}, "transpose"),
        ({"a": TABLE, "b": TABLE}, {"rate_hz": None}, "give rate_hz"),
        (pd.DataFrame(TABLE), {"rate_hz": None}, "give rate_hz"),
        (pd.DataFrame(TABLE, columns=[*"abcde"]), {}, "such as sensors=.*are a, b, c"),
        (pd.DataFrame(TABLE, columns=[*"abcde"]), {"sensors": {"x": "z"}}, "no channel 'z'"),
        (TABLE, {"sensors": {"x": 0, "y": 5}}, "give 0 to 4"),
        ({"a": TABLE, "b": TABLE}, {"window": 1}, "no setting 'window': use window_s"),
        ({"a": TABLE, "b": TABLE}, {"band_hz": 3}, "bad setting.*band_hz"),
        ({"a": TABLE, "b": TABLE}, {"preset": "fetal"}, "choose from auto, fetal-ecg"),
        ({"a": TABLE[:150], "b": TABLE[:150]}, {}, "too little.*window_s and hop_s"),
        ([TABLE, TABLE], {}, "dict of arrays"),
        ({"a": TABLE * 1j, "b": TABLE}, {}, "'a' is complex"),
        ({"a": [], "b": []}, {}, "no samples"),
    ],
)
def test_bad_input_names_its_cure_in_keywords(data, options, message):
    with pytest.raises(InputError, match=message) as caught:
        process(data, **{"rate_hz": 100} | options)
    assert "--" not in str(caught.value)


def test_labels_that_look_like_flags_stay_and_later_messages_name_flags_again():
    frame = pd.DataFrame(TABLE[:, :2], columns=["--rate", "b, 2 c"])
    with pytest.raises(InputError, match=r"the channels are --rate, b, 2 c$"):
        process(frame, 100, sensors={"x": "z"})
    with pytest.raises(InputError, match="leave --method out"):
        streammlva.Settings(specific_window_s=1, method="paper")


def test_the_package_exports_its_version_and_result_types():
    assert streammlva.__version__[0].isdigit()
    assert {"Result", "Separation", "MLVAWarning"} <= set(streammlva.__all__)
