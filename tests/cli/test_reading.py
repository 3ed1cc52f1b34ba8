"""What `replay` makes of one recording, however it is stored."""

import json

import numpy as np
import pytest

from streammlva.cli.app import run
from tests.recordings.reading import save_text, signal
from tests.recordings.text.spellings import SPELLINGS, save, text

SAMPLES = (np.sin(np.arange(2500)[:, None] * [0.05, 0.05] + [0, 1]) + signal(2500) / 10).round(4)
QUICK = ["--no-report", "--hop", "0.04", "--picks", ""]
FLAGS = [*QUICK, "--sensor", "a=chest", "--sensor", "b=belly"]


def replayed(path, name, *flags):
    out = path.with_name(f"{path.name}.out")
    assert run(["replay", str(path), "--out", str(out), *flags]) == 0
    return (out / name).read_text()


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    path = save(tmp_path_factory.mktemp("clean") / "clean.csv", text(SAMPLES))
    embeddings = replayed(path, "embeddings.csv", *FLAGS)
    assert embeddings.count("\n") > 200
    return embeddings


# The reader's own tests compare the samples of every spelling; these go all the way.
@pytest.mark.parametrize(
    "spelling",
    ["utf-16", "decimal commas", "padded title", "blank row", "upper case", "month first"],
)
def test_a_resaved_csv_gives_the_same_embeddings(tmp_path, clean, spelling):
    path = save(tmp_path / "saved.csv", SPELLINGS[spelling](SAMPLES))
    assert replayed(path, "embeddings.csv", *FLAGS) == clean


def test_one_file_per_sensor_gives_the_same_embeddings(tmp_path, clean):
    (folder := tmp_path / "export").mkdir()
    for name, samples in zip("ab", SAMPLES.T, strict=True):
        save_text(folder / f"{name}.csv", "time,value", np.arange(2500) / 250, samples)
    assert replayed(folder, "embeddings.csv", *QUICK) == clean


def test_physionets_csv_and_its_wfdb_record_give_the_same_beats(data, tmp_path):
    beats = []
    for name in ("formats/csv/physionet/a01.csv", "cinc2013/a01"):
        out = tmp_path / str(len(beats))
        flags = ["--preset", "fetal-ecg", "--no-report", "--out", str(out)]
        assert run(["replay", str(data / name), *flags]) == 0
        beats.append([line.split(",")[:2] for line in (out / "beats.csv").read_text().split()])
    assert beats[0] == beats[1]
    assert sum(source == "fetal" for _, source in beats[0]) > 100


def test_replay_takes_the_samples_that_info_describes(tmp_path, capsys):
    kept = np.r_[0:1000, 1200:2500]
    head = "Gain,Offset\n2,0.5\n\nSample rate: 250 Hz\nPacketCounter,chest,belly"
    path = save_text(tmp_path / "lossy.csv", head, kept, SAMPLES[kept])
    assert run(["info", str(path), "--json"]) == 0
    described = json.loads(capsys.readouterr().out)
    events = map(json.loads, replayed(path, "events.jsonl", *FLAGS).splitlines())
    last = [event for event in events if event["kind"] == "status"][-1]
    assert last["time_s"] == described["duration_s"] == 10
    assert last["sensors"]["a"]["samples_in"] - last["sensors"]["a"]["samples_lost"] == 2300
    assert described["channels"][1]["samples"] == 2300
