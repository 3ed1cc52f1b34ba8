"""`send`, `monitor` and `subscribe` as a user runs them."""

import csv
import signal
import subprocess
import time

import edfio
import msgspec
import numpy as np
import pytest

from streammlva.cli import app
from streammlva.stream.events import Event
from tests.monitor.harness import Monitor, RawSender, of, run, spawned, table
from tests.monitor.jobs import ROOT, wait_until
from tools.benchmarks._daemon import ANY_PORT, PROGRAM

PREGNANCY = [ROOT / "replay_data/pregnancy.edf", "--sensor", "a=1", "--sensor", "b=3"]


def replayed_table(out, *arguments):
    assert app.run(list(map(str, ["replay", *arguments, "--out", out, "--no-report"]))) == 0
    with (out / "embeddings.csv").open() as file:
        return np.array([row[:-3] for row in list(csv.reader(file))[1:]], float)


def test_a_real_recording_through_the_daemon_equals_its_replay(data, tmp_path):
    excerpt = edfio.read_edf(data / "nifecgdb/ecgca840.edf")
    excerpt.slice_between_seconds(0, 130)
    excerpt.write(tmp_path / "excerpt.edf")
    source = [tmp_path / "excerpt.edf", "--sensor", "1=Thorax_1", "--sensor", "2=Abdomen_1"]
    printed = tmp_path / "events.jsonl"
    with Monitor(tmp_path, "--picks", "", config="") as daemon, printed.open("w") as file:
        subscribe = [*PROGRAM, "subscribe", "--from", daemon.publish, "--until-end"]
        with spawned(*subscribe, stdout=file) as subscriber:
            # The status of a stream that waits for its sensor shows that the subscriber is there.
            with RawSender(daemon.listen) as early:
                early.open("default", {"1": 1000}, wait_for=["2"])
                wait_until(lambda: printed.stat().st_size)
            assert run("send", *source, "--to", daemon.listen, "--speed", 0).returncode == 0
            assert subscriber.wait(60) == 0
    events = msgspec.json.Decoder(Event).decode_lines(printed.read_bytes())
    assert not of("gap", events)
    assert len(of("model", events)) > 3
    live = table(events)
    np.testing.assert_allclose(np.diff(live[:, 0]), 0.016)
    replayed = replayed_table(tmp_path / "file", *source, "--picks", "")
    np.testing.assert_allclose(live, replayed, atol=2e-3)


def test_send_loops_until_it_is_stopped_and_then_ends_its_stream(daemon, stream, watcher):
    flags = ["--to", daemon.listen, "--stream", stream, "--speed", 40, "--loop"]
    with spawned(*PROGRAM, "send", *PREGNANCY, *flags, stderr=subprocess.PIPE) as sender:
        watcher.until(lambda event: event.time_s > 65)
        sender.send_signal(signal.SIGTERM)
        assert b"Traceback" not in sender.communicate(timeout=60)[1]
    events = watcher.to_the_end()
    assert events[-1].reason == "finished"
    assert all(gap.time_s > 65 for gap in of("gap", events))


def test_send_does_not_blame_the_daemon_for_its_own_suspension(daemon, stream, watcher):
    flags = ["--to", daemon.listen, "--stream", stream, "--timeout", 2]
    with spawned(*PROGRAM, "send", *PREGNANCY, *flags) as sender:
        watcher.until(lambda event: event.time_s >= 1)
        sender.send_signal(signal.SIGSTOP)
        time.sleep(2.5)
        sender.send_signal(signal.SIGCONT)
        assert watcher.until(lambda event: event.time_s >= 4 or event.kind == "end").kind != "end"


@pytest.mark.parametrize("flag", ["--listen", "--publish", "--metrics"])
def test_a_port_in_use_is_one_line(daemon, capsys, flag):
    taken = daemon.http.removeprefix("http://") if flag == "--metrics" else daemon.listen
    assert app.run(["monitor", "--listen", ANY_PORT, "--publish", ANY_PORT, flag, taken]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert taken in line
    assert "Address already in use" in line


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["absent.edf"], "absent.edf"),
        ([PREGNANCY[0], "--sensor", "a=nothing"], "Thorax_1"),
        ([*PREGNANCY, "--speed", -1], "--speed"),
        ([*PREGNANCY, "--timeout", 1], "no answer"),
    ],
)
def test_what_stops_send_is_one_line(tmp_path, arguments, reason):
    result = run("send", *arguments, "--to", f"ipc://{tmp_path}/nobody")
    assert result.returncode == 2
    assert reason in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr
