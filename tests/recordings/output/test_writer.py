import csv
import json
import tracemalloc

import edfio
import msgspec
import numpy as np
import pandas as pd
import pytest

from streammlva.recordings.formats.wfdb_header import wfdb
from streammlva.recordings.output import edf
from streammlva.recordings.output.writer import EventWriter
from streammlva.stream.events import Beat, Embedding, End, Gap, Waveform


def embedding(time_s=0.5, sensors=("thorax", "abdomen"), flags=()):
    return Embedding(
        stream="s",
        time_s=time_s,
        model=1,
        common=[1 / 3, -2e-17],
        specific={name: [number + 0.1] for number, name in enumerate(sensors)},
        novelty=1.5,
        anomaly=2.5,
        flags=list(flags),
    )


def beat(time_s, source="fetal", bpm=140.0):
    return Beat(
        stream="s", time_s=time_s, source=source, emitted_s=time_s + 1, bpm=bpm, quality=0.9
    )


def waveform(time_s, rows, sensor="abdomen", rate_hz=250.0):
    channels = np.transpose(rows).tolist()
    return Waveform(
        stream="s", time_s=time_s, sensor=sensor, rate_hz=rate_hz, signal=[], residual=channels
    )


def write(folder, events, **options):
    with EventWriter(folder, **options) as writer:
        writer.add(events)
    return sorted(path.name for path in folder.iterdir())


def test_embeddings_load_with_one_call_and_keep_every_digit(tmp_path):
    events = [embedding(flags=["late", "missing"]), embedding(0.75)]
    assert write(tmp_path, events) == ["embeddings.csv", "events.jsonl"]
    path = tmp_path / "embeddings.csv"
    columns = [
        "time_s",
        "model",
        "common_1",
        "common_2",
        "thorax_1",
        "abdomen_1",
        "novelty",
        "flags",
        "anomaly",
    ]
    frame = pd.read_csv(path)
    assert list(frame) == columns
    assert frame["flags"].fillna("").tolist() == ["late|missing", ""]
    assert frame["anomaly"].tolist() == [2.5, 2.5]
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=None)
    assert list(table.dtype.names) == columns
    assert table[1].tolist() == (0.75, 1, 1 / 3, -2e-17, 0.1, 1.1, 1.5, "", 2.5)


def test_names_stay_text_and_columns_stay_apart(tmp_path):
    write(tmp_path, [embedding(sensors=["=1+1", "-x", " @y", 'a,"b"', "µV", "common"])])
    with (tmp_path / "embeddings.csv").open(encoding="utf-8", newline="") as file:
        header, row = csv.reader(file)
    assert header[4:-3] == ["'=1+1_1", "'-x_1", "' @y_1", 'a,"b"_1', "µV_1", "sensor_common_1"]
    assert len(row) == len(header)


def test_events_hold_all_but_embeddings_and_waveforms(tmp_path):
    gap = Gap(stream="s", time_s=1, sensor="a", duration_s=2, reason="lost")
    events = [embedding(), beat(1, bpm=None), waveform(0, [[1]]), gap, End(stream="s", time_s=3)]
    write(tmp_path, events, beats=True)
    lines = (tmp_path / "events.jsonl").read_text().splitlines()
    assert [json.loads(line)["kind"] for line in lines] == ["beat", "gap", "end"]
    beats = (tmp_path / "beats.csv").read_text()
    assert beats == "time_s,source,emitted_s,bpm,quality\n1,fetal,2,,0.9\n"


def test_wfdb_reads_the_beats_even_if_there_are_none(tmp_path):
    write(tmp_path, [beat(0.5), beat(0.9301), beat(9000)], annotation_rate_hz=500.0)
    fetal = wfdb.rdann(str(tmp_path / "beats"), "fqrs")
    assert (fetal.sample.tolist(), fetal.fs) == ([250, 465, 4_500_000], 500)
    assert len(wfdb.rdann(str(tmp_path / "beats"), "mqrs").sample) == 0


@pytest.mark.parametrize(
    ("peak", "unit", "written_unit", "factor"),
    [
        (80, "µV", "uV", 1),
        (8e-5, "V", "uV", 1e6),
        (8e8, "", "", 1),
        (3e-7, "", "", 1),
        (0.0012, "g", "g", 1),
    ],
)
def test_the_residual_keeps_its_time_scale_and_unit(
    tmp_path, monkeypatch, peak, unit, written_unit, factor
):
    monkeypatch.setattr(edf, "BLOCK_VALUES", 1000)
    rows = np.random.default_rng(0).uniform(-peak, peak, (3000, 2)) * [1, 0]
    slow = np.arange(700.0)[:, None]
    events = [
        waveform(-0.04, np.vstack([rows[:10], rows[:1000]])),
        waveform(8, rows[2000:]),
        waveform(0, slow, "Gürtel", 62.5),
    ]
    files = write(
        tmp_path,
        events,
        residual=True,
        labels={"abdomen": ["A1", "A2"]},
        units={"abdomen": [unit] * 2},
    )
    assert files == ["embeddings.csv", "events.jsonl", "residual.edf"]
    first, flat, belt = edfio.read_edf(tmp_path / "residual.edf").signals
    assert (first.label, first.physical_dimension) == ("A1", written_unit)
    assert (belt.label, belt.sampling_frequency) == ("Gurtel_1", 62.5)
    rows[1000:2000] = 0
    np.testing.assert_allclose(first.data, rows[:, 0] * factor, atol=peak * factor / 30_000)
    np.testing.assert_allclose(belt.data[:700], slow[:, 0], atol=0.02)
    assert np.abs(flat.data).max() < 1e-12


def test_memory_does_not_grow_with_the_stream(tmp_path):
    second = waveform(0, np.ones((250, 4)))
    peaks = []
    for length_s in (600, 3000):
        tracemalloc.start()
        with EventWriter(tmp_path, residual=True) as writer:
            for time_s in range(length_s):
                moved = msgspec.structs.replace(second, time_s=time_s)
                writer.add([moved, embedding(time_s)])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 3e6
