"""Two sensors that share one cycle and have one each of their own, and ways to run them."""

import msgspec
import numpy as np
import pytest

from streammlva import Processor, Settings

RATE_HZ = 100.0
RATES = {"left": RATE_HZ, "right": RATE_HZ}
# Cleaning would take most of the time, and these coordinates do not depend on it.
SMALL = Settings(
    window_s=0.2, hop_s=0.05, warmup_s=12, reference_s=15, refit_every_s=10, drift=False, picks=()
)


def changed(settings=SMALL, **changes):
    return msgspec.structs.replace(settings, **changes)


def cycles(length_s, seed=0, common_hz=1.1):
    """Two channels a sensor, and the common angle."""
    rng = np.random.default_rng(seed)
    count = round(length_s * RATE_HZ)

    def angle(hz):
        return np.cumsum(2 * np.pi * hz / RATE_HZ + 0.02 * rng.standard_normal(count))

    common, sensors = angle(common_hz), {}
    for name, own in zip(RATES, (angle(2.7), angle(3.9)), strict=True):
        waves = [wave(common) + 0.3 * wave(own) for wave in (np.sin, np.cos)]
        sensors[name] = np.transpose(waves) + 0.05 * rng.standard_normal((count, 2))
    return sensors, common


def feed(processor, sensors, cuts=()):
    """Push every sensor in the pieces between `cuts`, then finish."""
    events = []
    for pieces in zip(*(np.split(samples, cuts) for samples in sensors.values()), strict=True):
        for name, piece in zip(sensors, pieces, strict=True):
            events += processor.push(name, piece)
    return events + processor.finish()


def run(sensors, settings=SMALL, cuts=(), **options):
    return feed(Processor(RATES, settings, **options), sensors, cuts)


def of_kind(events, kind):
    return [event for event in events if event.kind == kind]


def coordinates(events):
    return np.array(
        [
            [e.time_s, e.model, *e.common, *np.concatenate([*e.specific.values()]), e.novelty]
            for e in of_kind(events, "embedding")
        ]
    )


def assert_same_output(events, expected):
    assert coordinates(events) == pytest.approx(coordinates(expected), abs=1e-4)
    assert [e.flags for e in of_kind(events, "embedding")] == [
        e.flags for e in of_kind(expected, "embedding")
    ]
    for kind in ("beat", "gap", "end"):
        assert of_kind(events, kind) == of_kind(expected, kind)
    assert [(e.time_s, e.outcome) for e in of_kind(events, "model")] == [
        (e.time_s, e.outcome) for e in of_kind(expected, "model")
    ]
