"""What `replay` makes of one recording, however it is stored."""

import numpy as np
import pytest

from streammlva.cli.app import run
from tests.recordings.reading import save_text, signal
from tests.recordings.text.spellings import SPELLINGS, save, text

SAMPLES = (np.sin(np.arange(2500)[:, None] * [0.05, 0.05] + [0, 1]) + signal(2500) / 10).round(4)
FLAGS = ["--no-report", "--hop", "0.04", "--sensor", "a=chest", "--sensor", "b=belly"]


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
    assert replayed(folder, "embeddings.csv", *FLAGS[:3]) == clean


def test_physionets_csv_and_its_wfdb_record_give_the_same_beats(data, tmp_path):
    beats = []
    for name in ("formats/csv/physionet/a01.csv", "cinc2013/a01"):
        out = tmp_path / str(len(beats))
        flags = ["--preset", "fetal-ecg", "--no-report", "--out", str(out)]
        assert run(["replay", str(data / name), *flags]) == 0
        beats.append([line.split(",")[:2] for line in (out / "beats.csv").read_text().split()])
    assert beats[0] == beats[1]
    assert sum(source == "fetal" for _, source in beats[0]) > 100
