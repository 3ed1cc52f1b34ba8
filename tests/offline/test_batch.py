"""`replay` of many recordings, on local workers and on a real Dask cluster."""

import contextlib
import functools
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest

from streammlva.offline.batch import name_folders
from tests.monitor.jobs import Cluster, wait_until
from tests.offline.recordings import SENSORS, SETTINGS, UNCLEANED, command, contents, record, replay


def replay_uncleaned(*arguments):
    return replay(*UNCLEANED, *arguments)


def summary(out):
    return pd.read_csv(out / "summary.csv", keep_default_na=False)


def written_at(out):
    return {path.parent.name: path.stat().st_mtime_ns for path in out.glob("*/embeddings.csv")}


@contextlib.contextmanager
def replaying(*arguments):
    program = [sys.executable, "-m", "streammlva", "replay", *SENSORS, *SETTINGS, "--no-report"]
    # A test run in the background of a shell would pass on its deafness to Ctrl-C.
    hear = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    options = {"stderr": subprocess.PIPE, "text": True, "preexec_fn": hear}
    with subprocess.Popen([*program, *UNCLEANED, *arguments], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def writer_of(folder, processes):
    """The process that is in the middle of replaying into this folder, if one is."""
    for process in processes:
        with contextlib.suppress(psutil.Error):
            if any(Path(file.path).is_relative_to(folder) for file in process.open_files()):
                return process
    return None


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Two short recordings and a long one, with what a plain local replay makes of them."""
    folder = tmp_path_factory.mktemp("archive")
    lengths_s = {"first": 15, "long": 300, "last": 15}
    files = [record(folder / f"{n}.csv", s, len(n)) for n, s in lengths_s.items()]
    assert replay_uncleaned(*files, "--jobs", 2, "--out", folder / "expected") == 0
    return files, contents(folder / "expected")


def test_a_bad_file_stops_nothing_and_is_named(tmp_path, capsys):
    (tmp_path / "noise.edf").write_bytes(b"not a recording")
    good, short = record(tmp_path / "=good.csv"), record(tmp_path / "short.csv", 2)
    files = [tmp_path / "noise.edf", good, tmp_path / "absent.csv", short]
    out = tmp_path / "out"
    assert replay(*files, "--jobs", 1, "--out", out) == 2
    assert "3 of 4 recordings failed" in capsys.readouterr().err
    table = summary(out)
    assert table["recording"].tolist() == list(map(str, files))
    assert table["status"].tolist() == ["failed", "done", "failed", "failed"]
    assert "no such file" in table["message"][2] and "too little" in table["message"][3]
    row = table.loc[1, ["folder", "duration_s", "embeddings", "samples_used", "samples_lost"]]
    assert row.tolist() == ["'=good", 15, 297, 3000, 0]
    assert sorted(os.listdir(out)) == ["=good", "summary.csv"]
    assert replay(good, "--out", tmp_path / "alone") == 0
    assert contents(tmp_path / "alone").items() < contents(out / "=good").items()


def test_a_second_run_repeats_only_what_has_changed(tmp_path):
    files = [record(tmp_path / f"{name}.csv") for name in "abc"]
    out, model = tmp_path / "out", tmp_path / "a.mlva"
    fitting = [*SENSORS, *SETTINGS, *UNCLEANED, "--out", model]
    assert command("fit", files[0], *fitting) == 0

    def repeated(*flags):
        before = written_at(out)
        assert replay_uncleaned(*files, "--jobs", 1, "--model", model, "--out", out, *flags) == 0
        assert summary(out)["status"].tolist() == ["done"] * 3
        return {name for name, at in written_at(out).items() if at != before.get(name)}

    assert repeated() == set("abc")
    assert repeated() == set()
    record(files[0], 12)
    (out / "c" / "events.jsonl").unlink()
    assert repeated() == set("ac")
    assert summary(out)["duration_s"].tolist() == [12, 15, 15]
    assert command("fit", files[1], *fitting, "--start", 2) == 0
    assert repeated() == set("abc")
    assert repeated("--refit-every", 10) == set("abc")
    assert repeated("--refit-every", 10, "--force") == set("abc")


def test_a_killed_run_resumes_where_it_stopped(archive, tmp_path):
    files, expected = archive
    with replaying(*files, "--jobs", "1", "--out", tmp_path) as process:
        parent = psutil.Process(process.pid)
        worker = wait_until(lambda: writer_of(tmp_path / "long", parent.children()))
    wait_until(lambda: not writer_of(tmp_path / "long", [worker]))
    before = written_at(tmp_path)
    assert list(before) == ["first"]
    assert replay_uncleaned(*files, "--jobs", 1, "--out", tmp_path) == 0
    assert written_at(tmp_path)["first"] == before["first"]
    assert contents(tmp_path) == expected


def test_ctrl_c_leaves_only_whole_results(archive, tmp_path):
    with replaying(*archive[0], "--jobs", "1", "--out", tmp_path) as process:
        parent = psutil.Process(process.pid)
        wait_until(lambda: writer_of(tmp_path / "long", parent.children()))
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert sorted(os.listdir(tmp_path)) == ["first", "summary.csv"]
    assert summary(tmp_path)["folder"].tolist() == ["first"]


def test_a_killed_workers_recording_is_tried_again(archive, tmp_path):
    files, expected = archive
    with replaying(*files, "--jobs", "1", "--out", tmp_path) as process:
        parent = psutil.Process(process.pid)
        wait_until(lambda: writer_of(tmp_path / "long", parent.children())).kill()
        assert "trying again" in process.communicate()[1]
    assert process.returncode == 0
    assert contents(tmp_path) == expected


def test_dask_gives_the_same_files_though_a_worker_is_killed(archive, tmp_path):
    pytest.importorskip("distributed")
    (files, expected), out = archive, tmp_path / "out"
    with Cluster(tmp_path / "cluster") as cluster:
        cluster.start_scheduler()
        cluster.start_workers(2)
        workers = [psutil.Process(pid) for pid in cluster.workers]
        with replaying(*files, "--scheduler", cluster.address, "--out", out) as process:
            killed = wait_until(lambda: writer_of(out / "long", workers))
            killed.kill()
            workers.remove(killed)
            wait_until(lambda: writer_of(out / "long", workers))
            assert "locally" not in process.communicate()[1]
        assert process.returncode == 0
        assert contents(out) == expected
        flags = ["--scheduler", cluster.address, "--out", tmp_path / "one"]
        assert replay_uncleaned(files[0], *flags) == 0
    assert contents(tmp_path / "one")["embeddings.csv"] == expected["first/embeddings.csv"]


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        ("a.edf b.edf a.edf", "a b"),
        ("monday/ecg.csv tuesday/ecg.csv x.csv", "monday-ecg tuesday-ecg x"),
        ("a.edf a.csv", "a-edf a-csv"),
        ("x/d/a.csv y/d/A.csv", "a A-2"),
        ("summary.csv.gz ...csv", "summary.csv-2 ..-2"),
    ],
)
def test_each_recording_gets_a_folder_of_its_own(tmp_path, paths, names):
    assert list(name_folders([tmp_path / path for path in paths.split()])) == names.split()


def test_a_wfdb_records_files_count_once(data):
    files = [data / "cinc2013" / name for name in ("a01.dat", "a01.hea", "a01")]
    assert name_folders(files) == {"a01": data / "cinc2013" / "a01.hea"}
