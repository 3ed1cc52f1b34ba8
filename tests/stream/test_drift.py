import edfio
import numpy as np
import pytest

from streammlva import Processor, Settings
from streammlva.stream.refit_policy import DriftDetector
from tests.stream.scenes import changed, cycles, feed, of_kind, run

BY_DRIFT_ALONE = changed(refit_every_s=0, drift=True, warmup_s=20)


def drift_requests_s(events):
    return [e.requested_s for e in of_kind(events, "model") if e.trigger == "drift"]


@pytest.mark.parametrize("seed", range(2))
def test_ten_steady_minutes_trigger_no_refit(seed):
    assert drift_requests_s(run(cycles(620, seed)[0], BY_DRIFT_ALONE)) == []


@pytest.mark.parametrize(
    "change",
    [
        lambda samples, _: 2 * samples,
        lambda samples, _: samples[:, ::-1],
        lambda _, name: cycles(60, 1, common_hz=2.0)[0][name],
    ],
    ids=["louder", "leads swapped", "faster"],
)
def test_a_changed_source_has_a_new_model_within_ten_seconds_and_then_settles(change):
    before, after = cycles(40)[0], cycles(60, 2)[0]
    sensors = {name: np.vstack([before[name], change(after[name], name)]) for name in before}
    requests_s = drift_requests_s(run(sensors, BY_DRIFT_ALONE))
    assert 40 < requests_s[0] <= 48
    assert requests_s[-1] < 75


def test_a_steady_real_record_triggers_no_refit_and_swapped_for_another_does(data):
    def leads(name):
        edf = edfio.read_edf(data / "nifecgdb" / name)
        return np.transpose([edf.get_signal(s).data[:60_000] for s in ("Thorax_1", "Abdomen_1")])

    both = np.vstack([leads("ecgca840.edf"), leads("ecgca998.edf")[:12_000]])
    processor = Processor({"thorax": 1000, "abdomen": 1000}, Settings(refit_every_s=0, picks=()))
    events = feed(processor, {"thorax": both[:, 0], "abdomen": both[:, 1]})
    assert 60 < drift_requests_s(events)[0] <= 68


def test_neither_nan_nor_one_artefact_deafens_or_trips_the_detector():
    detector = DriftDetector()

    def alarms(novelty, blocks):
        return [
            detector.observe(np.full(8, novelty)) or detector.close_block() for _ in range(blocks)
        ]

    assert not any(alarms(1.0, 20) + alarms(np.nan, 5) + alarms(1e9, 1) + alarms(1.0, 20))
    assert any(alarms(1.4, 16))


def test_a_restless_signal_is_told_from_a_changed_one_by_adwin():
    """By chance, such blocks stay over the bar for seconds. Only ADWIN weighs their scatter."""
    levels = np.exp(np.random.default_rng(0).normal(scale=0.25, size=620))
    levels[600:] *= 1.8
    detector = DriftDetector()
    alarms = [detector.observe(np.full(8, level)) or detector.close_block() for level in levels]
    assert 600 <= alarms.index(True) < 615
