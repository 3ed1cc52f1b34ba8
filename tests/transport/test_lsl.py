"""Real outlets, the bridge, the daemon and a subscriber; the scenes are in lsl_scenes.py."""

import json
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from streammlva import InputError
from streammlva.cli.app import run
from streammlva.clocks.chunk import Chunk
from streammlva.transport.lsl import Offer, match, runs
from streammlva.transport.lsl_markers import TriggerLine
from streammlva.transport.lsl_outlets import RisingStamps, StreamClock, marker_code
from tests.clocks.feeds import Run, chunks, exact, live
from tests.transport.lsl_scenes import ISOLATED, can_isolate
from tests.view.events import status


@pytest.fixture
def scene(tmp_path):
    if find_spec("pylsl") is None:
        pytest.skip("pylsl is not installed")
    if not can_isolate():
        pytest.skip("liblsl multicasts, and no network namespace can be made to contain it")

    def play(name):
        script = Path(__file__).with_name("lsl_scenes.py")
        command = [*ISOLATED, sys.executable, script, name, tmp_path]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)

    return play


def test_two_outlets_reach_a_subscriber_with_their_stamps(scene):
    seen = scene("two_streams")
    assert (seen["exit"], seen["rates"]) == (0, {"amp": 200, "b7": 100})
    assert seen["labels"] == {"amp": ["I", "II"], "b7": ["strain"]}
    assert seen["stamps"] == pytest.approx({"amp": 1000, "b7": 1000.5}, abs=0.02)
    assert seen["embeddings"] > 250


def test_one_outlet_is_split_and_its_loss_is_a_gap(scene):
    seen = scene("one_stream")
    assert (seen["exit"], seen["labels"]) == (0, {"a": ["chest"], "b": ["belly 1", "belly 2"]})
    first = np.sin(8000 + np.arange(3)) + np.random.default_rng(3).normal(size=3) / 10
    assert seen["values"]["a"] + seen["values"]["b"] == pytest.approx(first)
    for sensor in "ab":
        assert [sensor, pytest.approx(10, abs=0.05), pytest.approx(2, abs=0.05)] in seen["gaps"]
    assert seen["embeddings"] > 250


def test_a_restarted_outlet_is_found_again_and_its_namesake_is_not_taken(scene):
    seen = scene("restart")
    assert seen["exit"] == 0
    assert ["a", pytest.approx(5, abs=0.05), pytest.approx(3, abs=0.05)] in seen["gaps"]
    assert seen["embeddings"] > 280


def test_markers_come_in_and_outlets_give_labels_and_true_stamps(scene):
    seen = scene("markers_and_outlets")
    assert seen["described"]["eeg-residual"] == [200, ["Fp1"]]
    coordinates = [f"{name}_{k}" for name in ("common", "eeg", "eog") for k in (1, 2)]
    assert seen["described"]["embedding"] == [25, [*coordinates, "novelty"]]
    for time_s, label in seen["got"]["markers"]:
        assert time_s == pytest.approx(int(label.removeprefix("=é ")) / 200, abs=0.002)
    assert seen["units"] == ["microvolts"]
    labels, codes = (dict(seen["got"][part]) for part in ("markers", "codes"))
    pairs = [(t, own) for t in labels for own in codes if abs(t - own) < 0.002]
    assert pairs
    assert all(codes[own] == marker_code(labels[t]) for t, own in pairs)
    spikes = np.array(seen["got"]["eeg-residual"])[:, 0] * 200 / 47
    np.testing.assert_allclose(spikes, np.round(spikes), atol=0.5 / 47)
    hops = (np.array(seen["got"]["embedding"])[:, 0] - 0.0975) / 0.04
    np.testing.assert_allclose(hops, np.round(hops), atol=0.05)


@pytest.mark.parametrize(
    ("origin_s", "expected_s"), [(489.5, 489.5), (1.7e9 - 10.5, 489.5), (7.0, 490), (None, 490)]
)
def test_outlets_use_the_senders_clock_if_it_is_this_machines(origin_s, expected_s):
    clock = StreamClock()
    clock.note(status(10.0, origin_s=origin_s), 500.0, 1.7e9)
    clock.note(status(11.0, origin_s=origin_s), 501.4, 1.7e9 + 1.4)
    assert clock.origin_s == pytest.approx(expected_s)


def test_stamps_rise_when_the_origin_steps_back_and_soon_agree_with_it():
    stamps, times_s = RisingStamps(), np.arange(300) / 1000
    origins_s = [50.0, 49.98, 49.98]
    got = np.concatenate(list(map(stamps.of, np.split(times_s, 3), origins_s)))
    assert np.diff(got).min() > 0.0004
    np.testing.assert_allclose(got[:100], 50 + times_s[:100], rtol=0, atol=1e-9)
    np.testing.assert_allclose(got[140:], 49.98 + times_s[140:], rtol=0, atol=1e-9)


def test_a_marker_has_its_own_number_as_its_code_or_else_a_lasting_one():
    assert [marker_code(label) for label in ("7", "-8190719")] == [7, -8190719]
    codes = {marker_code(label) for label in ("0", "tone", "Tone", "1.5", str(2**40))}
    assert len(codes) == 5
    assert all(2**16 <= code < 2**24 for code in codes)


@pytest.mark.parametrize(
    ("spells", "expected"),
    [
        ([(0, 1), (5, 2), (0, 1), (np.nan, 200), (0, 1)], [1]),
        ([(-8191999, 2), (-8190719, 1), (-8191999, 2)], [2]),
        ([(255, 200), (0, 3), (255, 50), (0, 3)], [200, 253]),
        ([(0, 200), (5, 2), (np.nan, 3), (5, 2), (0, 9)], [200]),
        # Joined in a pulse; codes that are held for whole blocks; a rest that moves for good.
        ([(5, 2), (0, 200), (5, 2), (0, 9)], [202]),
        ([(0, 200), (1, 9000), (0, 10), (1, 9000), (2, 10)], [200, 9210, 18210]),
        ([(64, 200), (128, 9000), (129, 2), (128, 50), (129, 2)], [200, 9200, 9252]),
    ],
)
def test_a_trigger_line_marks_each_pulse_once(spells, expected):
    values = [(value,) for value, length in spells for _ in range(length)]
    assert [at for at, _ in TriggerLine(100).pulses(enumerate(values))] == expected


def test_a_marker_that_is_not_utf8_costs_no_others(scene):
    assert scene("undecodable") == ["one", "caf\\xe9", "three"]


def test_an_outlet_is_chosen_by_host_and_succeeded_only_there():
    here = Offer("Amp", "EEG", 8, 250, "bed-1", "", True, "1", None)
    there = replace(here, host="bed-2", uid="2")
    assert match("amp@BED-2", [here, there]) is there
    with pytest.raises(InputError, match="NAME@HOST"):
        match("Amp", [here, there])
    assert replace(here, uid="3").may_succeed(here)
    assert not there.may_succeed(here)
    assert not replace(here, source_id="serial 2").may_succeed(replace(here, source_id="serial 1"))


def stalled(times_s):
    """As `push_chunk` stamps packets of ten, when the link stalls from 10 s to 11 s."""
    ends_s = times_s[np.arange(len(times_s)) // 10 * 10 + 9]
    return times_s + np.where(ends_s > 10, np.maximum(ends_s, 11), ends_s) - ends_s


@pytest.mark.parametrize("pull", [7, 73, 4096])
@pytest.mark.parametrize("device", ["stall", "bursts", "loss"])
def test_only_real_loss_is_reported_and_sensors_stay_aligned(device, pull):
    times_s = np.arange(7300) / 250
    kept = np.arange(7300) // 12 % 30 != 29 if device == "loss" else slice(None)
    stamps_s = {"stall": stalled(times_s), "bursts": times_s[72::73].repeat(73), "loss": times_s}
    stamps_s, rows = stamps_s[device][kept], times_s[kept, None]
    b = [
        Chunk("b", samples, None, exact(time_s))
        for at in range(0, len(rows), pull)
        for time_s, samples in runs(stamps_s[at : at + pull], rows[at : at + pull], 250)
    ]
    a = chunks("a", 29.2, rate_hz=250, stamp=exact)
    clocks = Run({"a": 250.0, "b": 250.0}).feed(live(a, b)).finish()
    assert sum(gap.samples for gap in clocks.gaps if gap.reason != "unmatched") == 7300 - len(rows)
    assert clocks.skew_s < 0.005


def test_listing_and_refusals(scene):
    runs = scene("refusals")
    status, listed, _ = runs.pop("")
    assert (status, [line.split()[0] for line in listed.splitlines()[1:]]) == (
        0,
        ["Clicks", "Cues"],
    )
    causes = ["holds text", "--rate", "2 LSL streams are", "there are: Clicks, Cues"]
    for (status, _, error), cause in zip(runs.values(), causes, strict=True):
        assert (status, error.count("\n")) == (2, 1), error
        assert cause in error


def test_a_missing_extra_says_how_to_install_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    assert run(["lsl"]) == 2
    assert "pip install '.[lsl]'" in capsys.readouterr().err
