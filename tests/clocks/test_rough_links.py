"""Seeded mixes of loss, stalls, restarts, overflows and drift."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.clocks.feeds import Run, chunks, exact, lossy, without

RATES = {"a": 250.0, "b": 128.0}
LENGTH_S = 60


def device(sensor, random, told, restart_s, session):
    """Every chunk that the device made, and those that its link delivers."""
    stamp = exact if "stamps" in told else None
    true_hz = RATES[sensor] * (1 + random.uniform(-0.004, 0.004) * bool(stamp))
    size = int(random.integers(1, 13))
    # Within a session, a restart of so short a counter cannot be told from an overflow.
    modulus = 2**8 if session and random.random() < 0.7 else 2**53
    made, delivered = [], []
    for from_s, until_s, name in ((0, restart_s, ""), (restart_s + 1, LENGTH_S, session)):
        run = chunks(sensor, until_s, rate_hz=true_hz, from_s=from_s, size=size, stamp=stamp)
        run = [replace(chunk, session=name) for chunk in run]
        # Nothing can show a loss at the end of a run, and stamps need a few steps at its start.
        middle = lossy(run[10:-3], random.uniform(0, 0.05), random.integers(2**32))
        if modulus > 2**8:
            away_s = random.uniform(from_s + 3, until_s - 8)
            middle = without(middle, away_s, away_s + random.uniform(0.3, 5))
        made += run
        delivered += run[:10] + middle + run[-3:]
    return made, [
        replace(chunk, index=chunk.index % modulus if "index" in told else None)
        for chunk in delivered
    ]


def arrivals(sent, random):
    """(time, chunk) pairs after one stall, with the sensor's name where it is marked silent."""
    at_s, stall_s = random.uniform(3, 40), random.uniform(0.5, 8)
    speed = random.choice([1.05, 1.3, 100])
    timed = [(at_s + 1.3, sent[0].sensor)] if stall_s > 1.3 else []
    for chunk in sent:
        made_s = chunk.samples[-1, 0]
        backlog_s = at_s + stall_s + (made_s - at_s) / speed if made_s > at_s else -math.inf
        timed.append((max(made_s, backlog_s), chunk))
    return timed


@pytest.mark.parametrize("seed", range(15))
def test_sensors_stay_aligned_and_every_sample_is_counted_once(seed):
    random = np.random.default_rng(seed)
    told = [("index",), ("stamps",), ("index", "stamps")][seed % 3]
    restart_s = random.uniform(15, 45)
    session = "" if "index" in told and seed % 2 else "second"
    made, timed = [], []
    for sensor in RATES:
        # Only stamps can place a sensor that restarts alone.
        own_s = random.uniform(15, 45) if "stamps" in told else restart_s
        own, delivered = device(sensor, random, told, own_s, session)
        made.append(own)
        timed += arrivals(delivered, random)
    run = Run(RATES)
    for _, item in sorted(timed, key=lambda pair: pair[0]):
        if isinstance(item, str):
            run.clock.mark_silent(item)
        else:
            run.feed([item])
    run.finish().assert_accounts(*made)
    assert [sensor.samples_duplicate for sensor in run.sensors.values()] == [0, 0]
    assert run.sensors["a"].samples_used > 35 * RATES["a"]
    assert run.skew_s < (0.05 if "stamps" in told else 0.008)
