"""Recordings and state: every version must always open, and damage must cost only the tail.

`python -m tests.monitor.test_stored_formats FOLDER` writes such a fixture for a new version.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from streammlva import InputError, Sender
from streammlva.monitor import state
from streammlva.monitor.daemon import running_daemon
from streammlva.offline.playback import find_runs
from tests.monitor.harness import SETTINGS, Monitor, RawSender, Watcher, of, replayed, table
from tests.monitor.signals import RATES, feed, samples


def write_fixture(folder):
    """14 s with a hole at 5 s, a restart at 12 s, and a kill with a marker still waiting."""
    with tempfile.TemporaryDirectory() as scratch:
        with (
            Monitor(Path(scratch), "--state", folder / "state", "--picks", "a,b") as daemon,
            Watcher(daemon.publish) as watcher,
        ):
            watcher.join()
            sender = Sender(daemon.listen, "bed 1", rates=RATES, labels={"a": ["lead"]})
            feed(sender, 0, 5)
            sender.mark("tone")
            feed(sender, 5.5, 12)
            watcher.until(lambda event: event.time_s >= 12)
            daemon.kill()
            daemon.start()
            sender.mark("later", "a", index=3000)
            feed(sender, 12, 14)
            watcher.until(lambda event: event.time_s >= 14)
            sender.flush()
        shutil.copytree(daemon.record, folder / "record")
    (folder / "state/lock").unlink()
    rows = table(watcher.seen)
    np.savetxt(folder / "after-restart.csv", rows[rows[:, 0] > 12], "%.4f", ",")


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / "version_1", tmp_path / "stored"))


def test_a_recording_of_version_1_replays(stored):
    (run,) = find_runs(stored / "record")
    assert (run.stream, run.rates, run.labels["a"]) == ("bed 1", RATES, ["lead"])
    assert run.duration_s == 13.5
    raw = np.concatenate([chunk.samples for chunk in run.chunks() if chunk.sensor == "b"])
    np.testing.assert_allclose(raw, np.concatenate([samples("b", 0, 5), samples("b", 5.5, 14)]))
    events = replayed(stored / "record", "bed 1")
    assert (of("gap", events)[0].time_s, of("gap", events)[0].samples) == (5, 100)
    assert (of("gap", events)[-1].time_s, of("gap", events)[-1].reason) == (12, "restart")
    assert [event.time_s for event in of("model", events)] == [10.5]
    # The model before the restart is fitted anew, but the one after it is in the file.
    rows, expected = table(events), np.loadtxt(stored / "after-restart.csv", delimiter=",")
    np.testing.assert_allclose(rows[rows[:, 0] > 12], expected, atol=2e-3)


def test_state_of_version_1_resumes(stored):
    (base,) = state.load(stored / "state").values()
    ((session, (_, sequence)),) = base.progress.sessions.items()
    with (
        running_daemon(SETTINGS, state=stored / "state", workers=1) as daemon,
        Watcher(daemon.publish) as watcher,
        RawSender(daemon.listen) as sender,
    ):
        watcher.join()
        sender.session = session
        sender.open("bed 1", next=sequence - 2)
        assert sender.hear("ready")["next"] == sequence == 54
        # The same signal as before the kill, so the coordinates are known.
        sender.samples(54, "a", 2800, samples("a", 12, 14))
        sender.samples(55, "b", 2800, samples("b", 12, 14))
        sender.tell("close", sequence=56)
        events = watcher.to_the_end()
    expected = np.loadtxt(stored / "after-restart.csv", delimiter=",")
    np.testing.assert_allclose(table(events) - [2, *[0] * 7], expected, atol=2e-3)


@pytest.mark.parametrize("version", [2, 3])
def test_later_versions_keep_their_markers_and_cleaners(tmp_path, version):
    stored = Path(shutil.copytree(Path(__file__).parent / f"version_{version}", tmp_path / "to"))
    events = replayed(stored / "record", "bed 1")
    assert [(e.label, e.time_s) for e in of("marker", events)] == [("tone", 5), ("later", 15)]
    rows, expected = table(events), np.loadtxt(stored / "after-restart.csv", delimiter=",")
    np.testing.assert_allclose(rows[rows[:, 0] > 12], expected, atol=2e-3)
    (base,) = state.load(stored / "state").values()
    assert [(m.label, m.time_s) for m in base.progress.checkpoint.clock.marks] == [("later", 15)]
    (run,) = find_runs(stored / "record")
    waveforms = [e for events in run.replay(waveforms=True) for e in of("waveform", events)]
    assert ("settling" in next(e for e in waveforms if e.time_s >= 12).flags) == (version == 2)


def test_a_recording_cut_anywhere_gives_its_whole_records(stored):
    first, second = sorted((stored / "record").glob("*/*.journal"))
    second.unlink()
    whole, lengths_s = first.read_bytes(), []
    for size in [*range(40), *range(40, len(whole), 997), len(whole)]:
        first.write_bytes(whole[:size])
        lengths_s += [run.duration_s for run in find_runs(stored / "record")]
    assert lengths_s == sorted(lengths_s)
    assert len(set(lengths_s)) > 15
    assert lengths_s[-1] == 11.5


def test_a_damaged_record_ends_a_recording_with_a_warning(stored, caplog):
    _, second = sorted((stored / "record").glob("*/*.journal"))
    damaged = bytearray(second.read_bytes())
    damaged[-20] ^= 1
    second.write_bytes(damaged)
    assert 12 <= replayed(stored / "record", "bed 1")[-1].time_s <= 14
    assert "cut off or damaged" in caplog.text


def test_torn_progress_falls_back_and_a_torn_base_is_skipped(stored, caplog):
    def serials():
        return [base.progress.serial for base in state.load(stored / "state").values()]

    (folder,) = (stored / "state").iterdir()
    (newest,) = serials()
    slot = folder / f"progress-{newest % 2}"
    slot.write_bytes(slot.read_bytes()[:100])
    assert serials() == [newest - 1]
    (folder / "base").write_bytes((folder / "base").read_bytes()[:-1])
    assert serials() == []
    assert "will warm up again" in caplog.text


@pytest.mark.parametrize(("name", "read"), [("record", find_runs), ("state", state.load)])
def test_a_newer_format_asks_for_an_upgrade(stored, name, read):
    for path in (stored / name).glob("*/*"):
        path.write_bytes(path.read_bytes()[:5] + b"\x7f" + path.read_bytes()[6:])
    with pytest.raises(InputError, match="upgrade"):
        read(stored / name)


if __name__ == "__main__":
    write_fixture(Path(sys.argv[1]))
