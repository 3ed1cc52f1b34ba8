"""One table gives the same samples in whatever holds it."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streammlva.offline.inputs import open_data
from streammlva.stream.preset import find_preset
from tests.recordings.formats.writing import save_workbook

ROWS = 240
# The name of a column of time, and its stamps for times in whole milliseconds.
CLOCKS = {
    "seconds": ("time (s)", lambda ms: ms / 1000),
    "milliseconds": ("time_ms", lambda ms: ms),
    "epoch": ("timestamp", lambda ms: 1_700_000_000_000 + ms),
    "dates": ("when", lambda ms: dates(ms)),
    "text": ("time", lambda ms: dates(ms).strftime("%F %X.%f")),
    "across midnight": ("time", lambda ms: dates(ms).time),
}


def dates(ms):
    return pd.Timestamp("2024-03-05 23:59:59.5") + pd.to_timedelta(ms, "ms")


def forms(table, folder):
    table.to_csv(folder / "t.csv", index=False)
    table.to_csv(folder / "t.tsv", index=False, sep="\t", decimal=",")
    cells = table.astype(object).where(table.notna(), None)
    save_workbook(folder / "t.xlsx", data=[list(table), *cells.to_numpy().tolist()])
    indexed = table.set_index(table.columns[0])
    # A Parquet column has one type.
    typed = {name: str for name in indexed if indexed[name].dtype == object}
    indexed.astype(typed).to_parquet(folder / "t.parquet", row_group_size=100)
    yield from (folder / f"t.{suffix}" for suffix in ("csv", "tsv", "xlsx", "parquet"))
    yield from (table, indexed, {"a": indexed["a"], "b": indexed["b"]})


def read(data, rate_hz=None):
    sensors = None if isinstance(data, dict) else {"a": "a", "b": "b"}
    source, warnings = open_data(data, rate_hz, sensors, find_preset(None), {})
    samples = {name: {} for name in source.rates}
    for chunk in source.chunks():
        known = enumerate(chunk.samples[:, 0].tolist(), chunk.index)
        samples[chunk.sensor] |= {index: value for index, value in known if not np.isnan(value)}
    return source.rates, samples, warnings


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@example(
    seed=0, clock="across midnight", step_ms=10, lost=9, is_stated=False, note=None, hole="loose"
)
@given(
    seed=st.integers(0, 1000),
    clock=st.sampled_from(list(CLOCKS)),
    step_ms=st.sampled_from([4, 10, 125]),
    lost=st.integers(0, 40),
    is_stated=st.booleans(),
    note=st.sampled_from([None, "sit", "sit, still", 'a "b']),
    hole=st.sampled_from([np.nan, "loose"]),
)
def test_every_form_gives_the_same_samples(
    tmp_path_factory, seed, clock, step_ms, lost, is_stated, note, hole
):
    random, rate_hz = np.random.default_rng(seed), 1000 / step_ms
    index = np.arange(ROWS) + lost * (np.arange(ROWS) >= random.integers(50, 190))
    a, b = random.normal(size=(2, ROWS)).round(3).tolist()
    a[holed := random.integers(5, ROWS - 5)] = hole
    name, stamps = CLOCKS[clock]
    table = pd.DataFrame({name: stamps(index * step_ms), "a": a, "b": b})
    expected = {key: dict(zip(index.tolist(), table[key], strict=True)) for key in "ab"}
    del expected["a"][index[holed]]
    for data in forms(table.assign(note=note) if note else table, tmp_path_factory.mktemp("t")):
        rates, samples, warnings = read(data, rate_hz if is_stated else None)
        assert (rates, samples) == ({"a": rate_hz, "b": rate_hz}, expected), data
        assert ["'loose'" in text for text in warnings] == [True] * (hole == "loose"), data


@pytest.fixture
def table():
    a, b = np.random.default_rng(0).normal(size=(2, ROWS)).round(3)
    return pd.DataFrame({"time": np.arange(ROWS) / 100, "a": a, "b": b})


def test_a_rate_that_the_stamps_refute_warns_in_every_form(tmp_path, table):
    for data in forms(table, tmp_path):
        assert "stamps give 100 Hz" in read(data, 250)[2][0]


def test_rows_that_cycle_through_unknown_names_warn(tmp_path, table):
    table.insert(1, "electrode", ["Fz", "Cz"] * (ROWS // 2))
    for data in list(forms(table, tmp_path))[:-1]:
        assert "electrode (Fz, Cz) may name sensors" in read(data)[2][0]


def test_an_unnamed_index_is_time_or_counts_the_rows(tmp_path, table):
    kept = table.drop(range(100, 110))
    seconds, counts = kept.set_index("time").rename_axis(None), kept.drop(columns="time")
    for frame, rate_hz in ((seconds, None), (counts, 100)):
        frame.to_parquet(tmp_path / "t.parquet")
        for data in (frame, tmp_path / "t.parquet", dict(frame)):
            assert read(data, rate_hz)[1]["b"] == kept.b.to_dict()


@pytest.mark.parametrize("index", [None, "time"])
def test_series_are_lined_up_by_their_indices(table, index):
    own = table.set_index(index) if index else table
    assert read({"a": own.a, "b": own.b.iloc[30:]}, 100)[1]["b"] == table.b[30:].to_dict()


def test_numbers_and_text_in_one_column_of_a_sheet(tmp_path):
    first = datetime.datetime(2024, 3, 5, 10)
    rows = [
        [first + datetime.timedelta(seconds=at), "1\xa0613,16", "0,7", "sit"] for at in range(60)
    ]
    rows[9][1:3], rows[11][1] = (1.234, "-0,7"), None
    path = save_workbook(tmp_path / "t.xlsx", data=[["time", "a", "b", "note"], *rows])
    a, b = read(path)[1].values()
    assert (a[8], a[9], b[9], 11 in a, b[11]) == (1613.16, 1.234, -0.7, False, 0.7)


def test_an_empty_cell_beside_dates_and_words_stays_in_its_column(tmp_path, table):
    table = table[:40].assign(time=dates(np.arange(40) * 1000), note="sit")
    table.loc[20, "a"] = np.nan
    table.to_csv(tmp_path / "t.tsv", sep="\t", index=False)
    assert read(tmp_path / "t.tsv")[1] == {"a": table.a.dropna().to_dict(), "b": table.b.to_dict()}


def test_a_sheet_of_whole_lines_is_text(tmp_path, table):
    lines = [[line] for line in table.to_csv(index=False).splitlines()]
    assert read(save_workbook(tmp_path / "t.xlsx", data=lines))[1]["a"] == table.a.to_dict()
