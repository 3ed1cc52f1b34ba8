import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streammlva import MLVA, InputError, Processor, Settings
from streammlva.embedding.model import StreamModel
from streammlva.synthetic.tori import angle_r2, tori
from tests.stream.scenes import (
    RATE_HZ,
    RATES,
    SMALL,
    assert_same_output,
    changed,
    coordinates,
    cycles,
    feed,
    of_kind,
    run,
)

SENSORS, COMMON = cycles(36)


@pytest.fixture(scope="module")
def whole():
    return run(SENSORS)


def test_every_window_comes_once_at_its_centre(whole):
    assert coordinates(whole)[:, 0] == pytest.approx(0.095 + 0.05 * np.arange(717))


def test_windows_of_the_warm_up_are_late_and_no_others(whole):
    for embedding in of_kind(whole, "embedding"):
        assert embedding.flags == (["late"] if embedding.time_s + 0.105 <= 14 + 1e-6 else [])


def test_models_take_over_a_fixed_time_after_they_were_asked_for(whole):
    swaps = [(e.model, e.trigger, e.requested_s, e.time_s) for e in of_kind(whole, "model")]
    assert swaps == [(1, "warmup", 12, 14), (2, "timer", 22, 24), (3, "timer", 32, 34)]


def test_one_linear_map_gives_the_common_angle_across_refits(whole):
    table = coordinates(whole)
    angle = np.interp(table[:, 0], np.arange(len(COMMON)) / RATE_HZ, COMMON)
    assert angle_r2(table[:, 2:4], angle) > 0.95


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(0, 3600), min_size=1, max_size=300).map(sorted))
def test_how_the_input_is_cut_changes_nothing(whole, cuts):
    assert_same_output(run(SENSORS, cuts=cuts), whole)


def test_sample_by_sample_is_the_same_too(whole):
    assert_same_output(run(SENSORS, cuts=np.arange(3600)), whole)


def test_the_units_of_single_channels_change_nothing(whole):
    scaled = {"left": SENSORS["left"] * [1e-6, 1e3], "right": SENSORS["right"] + 50}
    assert coordinates(run(scaled)) == pytest.approx(coordinates(whole), abs=0.01)


def test_a_stream_that_ends_in_its_warm_up_is_fitted_on_what_there_is():
    events = run({name: samples[:800] for name, samples in SENSORS.items()})
    assert len(of_kind(events, "embedding")) == 157
    assert events[-1].error is None


def test_too_little_signal_is_refused_with_the_length_needed_and_counted_as_lost():
    events = run({name: samples[:200] for name, samples in SENSORS.items()})
    assert "at least 5.2 s" in events[-1].error
    assert {(gap.reason, gap.samples) for gap in of_kind(events, "gap")} == {("no model", 200)}


def test_sensors_that_share_nothing_are_never_embedded_in_silence():
    unrelated = {"left": SENSORS["left"], "right": cycles(36, 1, common_hz=1.7)[0]["right"]}
    events = run(unrelated)
    assert "share almost nothing" in of_kind(events, "model")[0].message
    assert all("doubtful" in embedding.flags for embedding in of_kind(events, "embedding"))


def test_a_refit_on_a_ruined_reference_is_rejected_and_the_old_model_kept():
    sensors = cycles(48)[0]
    sensors["right"][1500:] = np.random.default_rng(0).standard_normal((3300, 2))
    events = run(sensors, changed(refit_every_s=20))
    refits = of_kind(events, "model")[1:]
    assert {event.outcome for event in refits} == {"rejected"}
    assert "no longer" in refits[0].message
    assert set(coordinates(events)[:, 1]) == {1}


def test_frames_are_embedded_with_no_mean_taken_out():
    scene = tori(1500)
    processor = Processor({"a": 50, "b": 50}, Settings(window_s=0, drift=False))
    table = coordinates(feed(processor, dict(zip("ab", scene.sensors, strict=True))))
    assert angle_r2(table[:, 2:4], scene.common) > 0.95
    assert angle_r2(table[:, 6:8], scene.specific[1]) > 0.9


def test_memory_is_flat_over_an_hour():
    sensors = cycles(60)[0]
    processor = Processor(RATES, changed(hop_s=0.1, refit_every_s=600))
    held = []
    for minute in range(60):
        if minute == 49:
            tracemalloc.start()
        for name, samples in sensors.items():
            processor.push(name, samples)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    # Eight minutes of these samples are 1.5 MB.
    assert held[-1] - held[-9] < 300_000
    assert processor.status().sensors["left"].samples_used == 360_000


def test_gaps_on_every_whole_second_do_not_silence_the_status():
    processor, events = Processor(RATES, SMALL), []
    for first in range(0, 1000, 100):
        for name, samples in SENSORS.items():
            events += processor.push(name, samples[first : first + 95], index=first)
    statuses = of_kind(events + processor.finish(), "status")[:-1]
    assert [int(status.time_s) for status in statuses] == list(range(1, 10))


def test_a_flat_lead_is_named_at_a_long_hop_too():
    flat = SENSORS | {"left": SENSORS["left"] * [1, 0]}
    assert run(flat, changed(hop_s=0.4))[-2].sensors["left"].bad_channels == {"2": "flat"}


def test_an_empty_chunk_is_nothing_with_a_model_too():
    processor = Processor(RATES, SMALL)
    for name, samples in SENSORS.items():
        processor.push(name, samples[:1500])
    assert processor.model
    assert processor.push("left", []) == []


def test_a_saved_model_spares_the_warm_up(tmp_path):
    processor = Processor(RATES, SMALL)
    feed(processor, SENSORS)
    processor.model.save(tmp_path / "model.mlva")
    new = {name: samples[:300] for name, samples in SENSORS.items()}
    events = run(new, None, model=StreamModel.load(tmp_path / "model.mlva"))
    assert_same_output(events, run(new, None, model=processor.model))
    assert [e.flags for e in of_kind(events, "embedding")] == [[]] * 57
    assert MLVA.load(tmp_path / "model.mlva").n_features_ == [40, 40]
    with pytest.raises(InputError, match=r"fitted with window_s = 0\.2"):
        Processor(RATES, changed(window_s=0.3), model=processor.model)
    with pytest.raises(InputError, match="give the same sensors"):
        Processor({"left": 100, "other": 100}, model=processor.model)
    with pytest.raises(InputError, match="has 3 channels"):
        Processor(RATES, model=processor.model).push("left", np.zeros((5, 3)))


def test_a_bare_mlva_projects_a_stream_as_it_projects_arrays():
    scene = tori(600)
    model = MLVA().fit(scene.sensors)
    processor = Processor({"a": 50, "b": 50}, Settings(window_s=0, drift=False), model=model)
    table = coordinates(feed(processor, dict(zip("ab", scene.sensors, strict=True))))
    assert table[:, 2:4] == pytest.approx(model.embedding_.common, abs=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Processor({"only": 100}), "two or more"),
        (lambda: Processor({"a": 100, "b": 0}), "above 0 Hz"),
        (lambda: Processor(RATES).push("left", ["a", "b"]), "not an array of numbers"),
        (lambda: Processor(RATES).push("middle", [1.0]), "middle"),
        (lambda: Processor(RATES, Settings(band_hz=(60, 90))), "too slow"),
        (lambda: Settings(window_s=-1), "window must be 0 or more"),
        (lambda: Settings(warmup_s=float("nan")), "warmup must be above 0"),
        (lambda: Settings(band_hz=(9, 3)), "two rising frequencies"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()
