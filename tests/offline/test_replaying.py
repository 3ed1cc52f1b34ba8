"""`replay` of one recording."""

import contextlib
import json
import os
import pty
import subprocess
import sys

import edfio
import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from streammlva import Processor, Sender, Settings, Subscriber
from streammlva.monitor.daemon import running_daemon
from streammlva.recordings.formats.wfdb_header import wfdb
from tests.conftest import ROOT
from tests.offline.recordings import (
    RATE_HZ,
    SENSORS,
    SETTINGS,
    UNCLEANED,
    command,
    contents,
    record,
    replay,
    samples,
)

RATES = {"left": RATE_HZ, "right": RATE_HZ}
SMALL = Settings(window_s=0.2, hop_s=0.05, warmup_s=8, reference_s=8)


@pytest.fixture
def file(tmp_path):
    return record(tmp_path / "walk.csv")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "results" / "walk"


def table(events):
    rows = [e for e in events if e.kind == "embedding"]
    return [[e.time_s, e.model, *e.common, *e.specific["left"], *e.specific["right"]] for e in rows]


def written(folder):
    return pd.read_csv(folder / "embeddings.csv").iloc[:, :-3].to_numpy()


def test_the_files_hold_what_a_processor_gives(file, out, capsys):
    assert replay(file, "--out", out) == 0
    rows, processor = np.loadtxt(file, delimiter=",", skiprows=1), Processor(RATES, SMALL)
    events = processor.push("left", rows[:, 1:3]) + processor.push("right", rows[:, 3:])
    expected = table(events + processor.finish())
    np.testing.assert_allclose(written(out), expected, atol=1e-4)
    assert list(contents(out)) == ["embeddings.csv", "events.jsonl"]
    last = json.loads((out / "events.jsonl").read_text().splitlines()[-1])
    assert (last["kind"], last["stream"], last["time_s"]) == ("end", "walk", 15)
    assert capsys.readouterr().out == f"{out}: {len(expected)} embeddings, 1 model, 0 gaps\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", *SENSORS], "no such file"),
        (["walk.csv", "--sensor", "a=left_x", "--sensor", "b=middle"], "right_y"),
        (["walk.csv", "--sensor", "a=left_*"], "two or more"),
        (["short.csv", *SENSORS], "at least"),
        (["flat.csv", *SENSORS], "left"),
    ],
)
@pytest.mark.parametrize("name", ["replay", "fit"])
def test_bad_input_gets_one_line_and_leaves_nothing(
    file, out, monkeypatch, capsys, name, arguments, message
):
    monkeypatch.chdir(file.parent)
    record(file.with_name("short.csv"), 2)
    frame = pd.read_csv(file)
    frame.assign(left_x=1.0, left_y=1.0).to_csv("flat.csv", index=False)
    assert command(name, *arguments, *SETTINGS, "--out", out) == 2
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert message in line
    assert not printed.out
    assert not out.parent.exists()


def test_beats_need_a_preset(file, out, capsys):
    assert replay(file, "--annotations", "--out", out) == 2
    assert "--preset" in capsys.readouterr().err


def test_the_presets_files_agree_with_each_other(out):
    file = ROOT / "replay_data" / "pregnancy.edf"
    flags = ["--preset", "fetal-ecg", "--annotations", "--residual", "--no-report"]
    assert command("replay", file, *flags, "--out", out) == 0
    fetal_s = pd.read_csv(out / "beats.csv").query("source == 'fetal'")["time_s"].to_numpy()
    assert len(fetal_s) > 120
    marks = wfdb.rdann(str(out / "beats"), "fqrs")
    np.testing.assert_allclose(marks.sample / marks.fs, fetal_s, atol=0.001)
    residual = edfio.read_edf(out / "residual.edf").get_signal("Abdomen_1")
    at = np.round(fetal_s[2:-2] * residual.sampling_frequency).astype(int)
    average = np.abs(residual.data[at[:, None] + np.arange(-25, 26)].mean(axis=0))
    assert abs(average.argmax() - 25) / residual.sampling_frequency < 0.025


def test_flat_leads_give_the_preset_empty_tables_and_a_warning(tmp_path, out, caplog, capsys):
    np.save(tmp_path / "flat.npy", np.zeros((6000, 2)))
    flags = [
        tmp_path / "flat.npy",
        "--rate",
        250,
        "--sensor",
        "abdomen=1,2",
        "--preset",
        "fetal-ecg",
    ]
    assert command("replay", *flags, "--residual", "--annotations", "--out", out) == 0
    assert "warning" in caplog.text
    assert pd.read_csv(out / "beats.csv").empty
    assert pd.read_csv(out / "embeddings.csv").empty
    assert command("fit", *flags, "--out", tmp_path / "flat.mlva") == 2
    assert "abdomen" in capsys.readouterr().err


def test_a_failure_keeps_the_earlier_results_and_a_success_replaces_them_all(file, out):
    assert replay(file, "--out", out, "--residual") == 0
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    assert replay(record(file.with_name("short.csv"), 2), "--out", out) == 2
    assert contents(out) == before
    assert replay(file, "--out", out) == 0
    assert list(contents(out)) == ["embeddings.csv", "events.jsonl", "notes.txt"]


def test_the_results_never_overwrite_the_recording(tmp_path, capsys):
    file = record(tmp_path / "beats.csv")
    assert replay(file, "--out", tmp_path) == replay(file, "--out", file) == 2
    assert command("fit", file, "--out", file) == 2
    assert capsys.readouterr().err.count("give another --out") == 3
    assert list(contents(tmp_path)) == ["beats.csv"]


def test_the_residual_lacks_the_common_wave_and_keeps_each_sensors_own(file, out):
    assert replay(file, "--out", out, "--residual") == 0
    signals = edfio.read_edf(out / "residual.edf").signals
    assert [signal.label for signal in signals] == ["left_x", "left_y", "right_x", "right_y"]
    times_s = np.arange(400, 1400) / RATE_HZ
    common, own = (np.sin(2 * np.pi * hz * times_s) for hz in (1.1, 2.7))
    assert abs(2 * np.mean(signals[0].data[400:1400] * common)) < 0.1
    assert np.corrcoef(signals[0].data[400:1400], own)[0, 1] > 0.5


def test_a_report_is_written_unless_it_is_declined(file, out):
    assert command("replay", file, *SENSORS, *SETTINGS, "--out", out) == 0
    assert "<title>walk" in (out / "report.html").read_text(encoding="utf-8")
    assert replay(file, "--out", out) == 0
    assert not (out / "report.html").exists()


def test_a_fitted_model_spares_the_warm_up(file, out, tmp_path, capsys):
    model = tmp_path / "models" / "walk.mlva"
    assert command("fit", file, *SENSORS, *SETTINGS, "--start", 3, "--out", model) == 0
    assert "before 11 s" in capsys.readouterr().out
    assert list(contents(model.parent)) == ["walk.mlva"]
    short = record(tmp_path / "short.csv", 2, seed=1)
    assert command("replay", short, *SENSORS, "--model", model, "--no-report", "--out", out) == 0
    frame = pd.read_csv(out / "embeddings.csv", keep_default_na=False)
    assert len(frame) == 37
    assert not frame["flags"].str.contains("late").any()


def test_a_recording_shorter_than_the_reference_is_fitted_whole(file, tmp_path, capsys):
    assert command("fit", file, *SENSORS, "--hop", 0.05, "--out", tmp_path / "m.mlva") == 0
    assert "before 15 s" in capsys.readouterr().out
    assert command("fit", file, *SENSORS, "--start", 15, "--out", tmp_path / "m.mlva") == 2


def test_a_terminal_shows_a_progress_bar(file, out):
    screen, terminal = pty.openpty()
    arguments = ["replay", file, *SENSORS, *SETTINGS, "--no-report", "--out", out]
    with subprocess.Popen(
        [sys.executable, "-m", "streammlva", *arguments],
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"},
    ) as process:
        os.close(terminal)
        shown = b""
        with open(screen, "rb", buffering=0) as reader, contextlib.suppress(OSError):
            while piece := reader.read(4096):
                shown += piece
    assert process.returncode == 0
    assert "\rwalk.csv: " in shown.decode()
    assert "walk.csv: 100%" in shown.decode()


def test_a_daemons_record_folder_replays_to_its_live_output(tmp_path, out):
    rows, live = samples(20), {}
    with running_daemon(replace(SMALL, picks=()), record=tmp_path / "record", workers=1) as daemon:
        for stream in ("bed-1", "../bed-2"):
            with Subscriber(daemon.publish, stream, until_end=True, timeout_s=60) as events:
                while not all(events.connected.values()):
                    events.receive(0.01)
                with Sender(daemon.listen, stream=stream, rates=RATES) as sender:
                    for at in range(0, 2000, 100):
                        sender.send("left", rows[at : at + 100, 1:3])
                        if at != 1200:
                            sender.send("right", rows[at : at + 100, 3:], index=at)
                live[stream] = list(events)
    assert command("replay", tmp_path / "record", "--no-report", "--jobs", 1, "--out", out) == 0
    summary = pd.read_csv(out / "summary.csv")
    assert summary["samples_lost"].tolist() == [200, 200]
    for run, folder in zip(summary["recording"], summary["folder"], strict=True):
        stream = json.loads((out / folder / "events.jsonl").read_text().splitlines()[0])["stream"]
        np.testing.assert_allclose(written(out / folder), table(live.pop(stream)), atol=1e-4)
        other = tmp_path / "other"
        flags = [*SETTINGS, *UNCLEANED, "--n-common", 3, "--no-report"]
        assert command("replay", run, *flags, "--out", other) == 0
        assert "common_3" in pd.read_csv(other / "embeddings.csv")
    assert command("fit", run, *SETTINGS, "--out", tmp_path / "bed.mlva") == 0
