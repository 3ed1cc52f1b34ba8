import msgspec
import numpy as np
import pytest
from scipy.signal import resample_poly

from streammlva import FetalEcg, InputError, Processor
from streammlva.clocks.chunk import Chunk
from streammlva.ecg.scoring import beat_f1, beat_phase
from streammlva.embedding.model import StreamModel
from streammlva.synthetic.ecg import pregnancy
from streammlva.synthetic.tori import angle_r2
from tests.ecg.running import beats, fetal_f1, hearts, run, times_s
from tests.stream.scenes import assert_same_output, coordinates, feed, of_kind

SCENE = pregnancy(40, 1000)


@pytest.fixture(scope="module")
def events():
    return run(SCENE.abdomen, SCENE.thorax, 1000)


def test_both_hearts_are_found_with_their_rates(events):
    assert fetal_f1(SCENE, events) == 1
    assert beat_f1(SCENE.maternal_beats_s, times_s(events, "maternal"), (0, 40)) == 1
    assert [hearts(events)[at].state for at in (19, 20)] == ["warming up", "tracking"]
    assert hearts(events)[30].fetal_bpm == pytest.approx(140, abs=8)
    assert hearts(events)[30].maternal_bpm == pytest.approx(78, abs=5)


def test_beats_come_in_order_and_within_two_seconds_after_the_warm_up(events):
    assert (np.diff(times_s(events)) > 0.2).all()
    for beat in of_kind(events, "beat"):
        assert beat.time_s < beat.emitted_s <= max(20, beat.time_s + 2)


def test_the_coordinates_carry_both_cycles(events):
    table = coordinates(events)[5:-10]
    assert angle_r2(table[:, 2:6], beat_phase(SCENE.maternal_beats_s, table[:, 0])) > 0.85
    assert angle_r2(table[:, 10:14], beat_phase(SCENE.fetal_beats_s, table[:, 0])) > 0.85


def test_how_the_input_is_cut_changes_nothing(events):
    cuts = np.sort(np.random.default_rng(0).integers(0, 40_000, 2000))
    assert_same_output(run(SCENE.abdomen, SCENE.thorax, 1000, cuts), events)


@pytest.mark.parametrize("cut_s", [23.337, 35.1])
def test_cutting_a_record_short_changes_no_beat_announced_before(events, cut_s):
    short = run(SCENE.abdomen[: round(cut_s * 1000)], SCENE.thorax[: round(cut_s * 1000)], 1000)
    before = [[b for b in of_kind(e, "beat") if b.emitted_s < cut_s] for e in (short, events)]
    assert len(before[0]) > 70
    assert before[0] == before[1]


@pytest.mark.parametrize(("rate_hz", "unit"), [(250, 1), (360, 1e-6), (500, 1e3)])
def test_the_same_ecg_at_any_rate_and_in_any_unit_gives_the_same_beats(events, rate_hz, unit):
    abdomen, thorax = (
        resample_poly(leads, rate_hz, 1000, axis=0) for leads in (SCENE.abdomen, SCENE.thorax)
    )
    assert times_s(run(abdomen * unit, thorax, rate_hz)) == pytest.approx(
        times_s(events), abs=0.005
    )


def test_a_saved_model_gives_beats_from_the_first_seconds(tmp_path):
    processor = Processor({"abdomen": 1000}, preset=FetalEcg())
    feed(processor, {"abdomen": SCENE.abdomen[:21_000]})
    processor.model.save(tmp_path / "bed.mlva")
    later = SCENE.abdomen[25_000:35_000]
    events = run(later, None, 1000, model=StreamModel.load(tmp_path / "bed.mlva"))
    assert_same_output(events, run(later, None, 1000, model=processor.model))
    assert beat_f1(SCENE.fetal_beats_s - 25, times_s(events), (0, 10)) == 1
    assert beats(events)[0].emitted_s < 3


@pytest.mark.parametrize(
    "scene",
    [
        {"abdomen_leads": 1},
        {"abdomen_leads": 12},
        {"fetal_size": 1.5},
        {"mains": 2, "mains_hz": 60},
    ],
    ids=str,
)
def test_no_thorax_lead_is_needed(scene):
    scene = pregnancy(25, 250, **scene)
    assert fetal_f1(scene, run(scene.abdomen)) > 0.97


def test_it_follows_a_deceleration_through_the_mothers_rate():
    scene = pregnancy(
        70, 250, fetal_bpm=lambda t: np.interp(t, [25, 35, 50, 60], [140, 70, 70, 140])
    )
    events = run(scene.abdomen, scene.thorax)
    assert fetal_f1(scene, events) >= 0.97
    assert hearts(events)[46].fetal_bpm == pytest.approx(70, abs=5)


def test_premature_and_dropped_beats_are_reported_as_they_are():
    scene = pregnancy(50, 250, premature_share=0.06, dropped_share=0.06, fetal_size=0.25)
    true_s, found_s = scene.fetal_beats_s, times_s(run(scene.abdomen, scene.thorax))
    intervals_s = np.diff(true_s)
    premature_s = true_s[1:][intervals_s < 0.33]
    dropped_s = (true_s[1:] - intervals_s / 2)[intervals_s > 0.8]
    assert min(len(premature_s), len(dropped_s)) >= 4
    assert np.mean(np.abs(premature_s[:, None] - found_s).min(axis=1) < 0.05) >= 0.8
    assert np.abs(dropped_s[:, None] - found_s).min() > 0.1


@pytest.mark.parametrize("value", [0.0, np.nan], ids=["flat", "missing"])
def test_a_lead_that_dies_is_named_and_the_others_carry_on(value):
    scene = pregnancy(50, 250)
    scene.abdomen[6100:, 1] = value
    events = run(scene.abdomen, np.zeros_like(scene.thorax))
    assert fetal_f1(scene, events) > 0.97
    assert list(events[-2].sensors["abdomen"].bad_channels) == ["2"]
    assert events[-2].sensors["thorax"].bad_channels == {"1": "flat"}


@pytest.mark.parametrize("length_s", [0.2, 3])
def test_no_beat_is_late_or_invented_around_a_gap(length_s):
    scene, resumed = pregnancy(36, 250), 6500 + round(250 * length_s)
    processor = Processor({"abdomen": 250}, preset=FetalEcg())
    events = processor.push("abdomen", scene.abdomen[:6500], index=0)
    events += processor.push("abdomen", scene.abdomen[resumed:], index=resumed) + processor.finish()
    assert np.abs(times_s(events)[:, None] - scene.fetal_beats_s).min(axis=1).max() < 0.05
    assert len(beats(events)) >= len(scene.fetal_beats_s) - 2.4 * length_s - 5
    assert all(beat.emitted_s <= max(20, beat.time_s + 2) for beat in beats(events))


@pytest.mark.parametrize(
    ("rates", "message"),
    [({"belly": 500}, "name them so"), ({"abdomen": 125}, "250 Hz or more")],
)
def test_sensors_that_cannot_work_are_refused(rates, message):
    with pytest.raises(InputError, match=message):
        Processor(rates, preset=FetalEcg())


def test_ten_real_seconds_are_enough(data):
    leads = np.loadtxt(data / "daisy/foetal_ecg.dat")
    events = run(leads[:, 1:6], leads[:, 6:])
    assert len(beats(events)) == 21
    assert [beat.bpm for beat in beats(events)[1:]] == pytest.approx([134] * 20, abs=4)


@pytest.mark.parametrize(
    "scene",
    [
        {"fetal_pattern": (0.72, 1.28)},
        {"fetal_pattern": (1, 0.7, 1.3)},
        {"fetal_bpm": 240},
        {"fetal_bpm": 55},
        {"fetal_variability": 0},
    ],
    ids=str,
)
def test_every_beat_of_an_odd_rhythm_is_found_and_its_rate_is_the_mean(scene):
    scene = pregnancy(24, 250, fetal_size=0.25, **scene)
    events = run(scene.abdomen)
    assert fetal_f1(scene, events) > 0.97
    mean_bpm = 60 / np.diff(scene.fetal_beats_s[-14:-1]).mean()
    assert [hearts(events)[at].fetal_bpm for at in (22, 23)] == pytest.approx([mean_bpm] * 2, abs=8)


@pytest.mark.parametrize(
    "change", [4 * np.eye(4), -np.eye(4), np.eye(4)[::-1]], ids=["gain", "polarity", "cables"]
)
def test_the_fetus_is_back_within_ten_seconds_of_a_change_of(change):
    scene = pregnancy(36, 250)
    scene.abdomen[5500:] = scene.abdomen[5500:] @ change
    events = run(scene.abdomen)
    assert beat_f1(scene.fetal_beats_s, times_s(events), (30, 36)) == 1
    assert all(125 < h.fetal_bpm < 155 for h in hearts(events).values() if h.fetal_bpm)


def test_nine_beats_in_ten_come_within_a_second(events):
    delays_s = np.array([b.emitted_s - b.time_s for b in beats(events) if b.time_s > 20])
    assert np.mean(delays_s <= 1) > 0.9


def test_a_wide_band_keeps_the_fetal_t_wave_and_the_beats():
    scene, mother = pregnancy(25, 250, fetal_size=0.3), pregnancy(25, 250, fetal_size=0)
    settings = msgspec.structs.replace(FetalEcg.settings, band_hz=(0.5, 100.0))
    events = run(scene.abdomen, settings=settings, waveforms=True)
    assert fetal_f1(scene, events) == 1
    waves = of_kind(events, "waveform")
    residual = np.concatenate([wave.residual[0] for wave in waves])
    st_t = scene.fetal_beats_s[2:-2, None] + np.arange(0.04, 0.25, 0.004)
    found = np.interp(st_t, waves[0].time_s + np.arange(len(residual)) / 250, residual)
    true = np.interp(st_t, np.arange(6250) / 250, (scene.abdomen - mother.abdomen)[:, 0])
    assert np.corrcoef(found.mean(axis=0), true.mean(axis=0))[0, 1] > 0.9


def test_a_beat_inside_a_lost_packet_is_given_with_low_quality():
    scene = pregnancy(26, 250)
    lost_s = scene.fetal_beats_s[scene.fetal_beats_s > 22][0]
    first = round(250 * lost_s) - 6
    processor = Processor({"abdomen": 250}, preset=FetalEcg())
    events = processor.push("abdomen", scene.abdomen[:first], index=0)
    events += processor.push("abdomen", scene.abdomen[first + 12 :], index=first + 12)
    events += processor.finish()
    (beat,) = [beat for beat in beats(events) if abs(beat.time_s - lost_s) < 0.05]
    assert beat.quality < 0.5


def test_it_is_warming_up_until_the_first_model_has_caught_up():
    processor, states = Processor({"abdomen": 1000}, preset=FetalEcg()), set()
    processor.accept(Chunk("abdomen", SCENE.abdomen[:21_000]))
    while not processor.idle:
        processor.advance(0.5)
        states.add(processor.status().hearts.state)
    assert states == {"warming up", "tracking"}
