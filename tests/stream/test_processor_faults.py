"""Seeded storms of feed faults. Whatever happens, the processor's accounts must add up."""

import math
from collections import Counter, defaultdict
from itertools import chain, pairwise

import msgspec
import numpy as np
import pytest

from streammlva import Processor, Settings
from streammlva.clocks.chunk import Chunk
from streammlva.stream.checkpoint import Checkpoint
from streammlva.stream.events import Embedding, End, Gap, Status
from tests.clocks.feeds import Run

RATES = {"left": 100.0, "right": 62.5}
SETTINGS = Settings(
    picks=(),
    window_s=0.2,
    hop_s=0.05,
    warmup_s=8,
    reference_s=8,
    refit_every_s=15,
    swap_delay_s=0.5,
)
LENGTH_S = 40


def signal(sensor, times_s, random):
    common = 2 * np.pi * 1.1 * times_s
    own = np.sin(2 * np.pi * (2.7 if sensor == "left" else 3.9) * times_s)
    rows = np.column_stack([np.sin(common) + 0.3 * own, np.cos(common) - 0.3 * own])
    return rows + 0.02 * random.standard_normal(rows.shape)


def sensor_storm(sensor, random, stamp, restarts_s, named):
    """(arrival time, chunk) pairs, and how many distinct samples the sender counted."""
    rate_hz = RATES[sensor]
    true_hz = rate_hz * (1 + random.normal(0, 0.003)) if stamp else rate_hz
    edges_s = [0, *restarts_s, LENGTH_S]
    arrivals, sent = [], 0
    for run, (from_s, until_s) in enumerate(pairwise(edges_s)):
        times_s = np.arange(from_s + run * random.choice([0, 0.4]), until_s, 1 / true_hz)
        rows = signal(sensor, times_s, random)
        sent += len(rows)
        at = dead_until = 0
        while at < len(rows):
            piece = rows[at : at + random.integers(1, 30)]
            if random.random() < 0.02:
                piece[: random.integers(1, 30)] = random.choice([np.nan, np.inf, -np.inf])
            chunk = Chunk(sensor, piece, at, stamp and stamp(times_s[at]), f"run{run}" * named)
            # No count shows a loss at a run's end, and one at its start can hide the restart.
            middle = (run == 0 or at > 0) and at + len(piece) < len(rows)
            at += len(piece)
            if random.random() < 0.005:
                dead_until = at + random.integers(50, 400)
            if middle and (at < dead_until or random.random() < 0.015):
                continue
            for _ in range(1 + (random.random() < 0.05)):
                delay_s = random.exponential(0.5) * (middle and random.random() < 0.05)
                arrivals.append((min(times_s[at - 1] + delay_s, times_s[-1]), chunk))
    return arrivals, sent


def storm(seed, *, always_named=False):
    """Chunks in their order of arrival, with a sensor's name where it is marked silent."""
    random = np.random.default_rng(seed)
    steps = [(random.uniform(0, LENGTH_S), random.choice([-2, 3, 2e5])) for _ in range(seed % 3)]
    jitter_s = random.choice([0, 0.002, 0.1])

    def stamp(time_s):
        stepped_s = sum(step_s for at_s, step_s in steps if time_s > at_s)
        return 1.8e9 + time_s + stepped_s + random.exponential(jitter_s)

    def restarts():
        return sorted(random.choice(range(5, LENGTH_S, 7), random.integers(3), replace=False))

    arrivals, sent, together = [], {}, restarts()
    for sensor in RATES:
        stamped = seed % 2 and random.random() < 0.9
        restarts_s = together if seed % 5 else restarts()
        named = always_named or random.random() < 0.7
        own, sent[sensor] = sensor_storm(
            sensor, random, stamp if stamped else None, restarts_s, named
        )
        arrivals += own + [(random.uniform(0, LENGTH_S), sensor) for _ in range(random.integers(3))]
    return [item for _, item in sorted(arrivals, key=lambda arrival: arrival[0])], sent


def deliver(target, item):
    if isinstance(item, str):
        target.mark_silent(item)
    else:
        target.accept(item)


def process(items, processor, every=1):
    events = []
    for number, item in enumerate(items):
        deliver(processor, item)
        if number % every == 0:
            events += processor.advance()
    return events


def assert_accounts(events, sent):
    reported = Counter()
    for gap in (event for event in events if isinstance(event, Gap)):
        assert gap.samples >= 0 and gap.duration_s >= 0
        reported[gap.sensor] += gap.samples
    assert isinstance(events[-1], End)
    for name, sensor in events[-2].sensors.items():
        assert sensor.samples_used + reported[name] == sent[name]
        assert (sensor.samples_lost, sensor.samples_waiting) == (reported[name], 0)


def assert_time_runs_forwards(events):
    times_s = defaultdict(list)
    for event in events:
        times_s[event.kind].append(event.time_s)
    assert (np.diff(times_s.pop("embedding", [])) > 0).all()
    for kind, own_s in times_s.items():
        assert own_s == sorted(own_s), kind


@pytest.mark.parametrize("seed", range(30))
def test_no_storm_raises_reverses_time_or_loses_a_sample_in_silence(seed):
    items, sent = storm(seed)
    processor = Processor(RATES, SETTINGS)
    events = process(items, processor) + processor.finish()
    assert_accounts(events, sent)
    assert_time_runs_forwards(events)
    embeddings = [event for event in events if isinstance(event, Embedding)]
    assert len(embeddings) > 100
    for embedding in embeddings:
        numbers = [*embedding.common, *chain(*embedding.specific.values()), embedding.novelty]
        assert all(map(math.isfinite, numbers))
    centres_s = np.array([embedding.time_s for embedding in embeddings])
    for gap in (e for e in events if isinstance(e, Gap) and e.reason != "bridged"):
        reach_s = SETTINGS.window_s / 2 - 0.03
        assert not (
            (centres_s > gap.time_s - reach_s) & (centres_s < gap.time_s + gap.duration_s + reach_s)
        ).any(), gap


@pytest.mark.parametrize("seed", range(100, 106))
def test_when_the_work_is_done_changes_nothing(seed):
    items, _ = storm(seed)
    runs = []
    for every in (1, 37):
        processor = Processor(RATES, SETTINGS)
        events = process(items, processor, every) + processor.finish()
        embeddings = [event for event in events if isinstance(event, Embedding)]
        gaps = [event for event in events if isinstance(event, Gap)]
        runs.append((gaps, [(e.time_s, e.model, e.flags) for e in embeddings], embeddings))
    assert runs[0][:2] == runs[1][:2]
    np.testing.assert_allclose(*([e.common for e in run[2]] for run in runs), atol=1e-4)


@pytest.mark.parametrize("seed", range(200, 210))
def test_the_accounts_survive_restarts_of_the_processor(seed):
    # Across a restart only a session's name tells a new count from a resend.
    items, sent = storm(seed, always_named=True)
    processor, events = Processor(RATES, SETTINGS), []
    for part in np.array_split(np.arange(len(items)), 4):
        events += process(items[part[0] : part[-1] + 1], processor)
        stored = msgspec.msgpack.encode(processor.checkpoint())
        resume = msgspec.msgpack.decode(stored, type=Checkpoint)
        processor = Processor(RATES, SETTINGS, model=processor.model, resume=resume)
    events += processor.finish()
    assert_accounts(events, sent)
    assert_time_runs_forwards([e for e in events if isinstance(e, Embedding | Status)])


def test_the_clocks_alone_weather_many_more_storms():
    for seed in range(1000, 1150):
        items, sent = storm(seed)
        run = Run(RATES)
        for item in items:
            deliver(run.clock, item)
            run.drain()
        run.finish()
        for name, sensor in run.sensors.items():
            lost = sum(gap.samples for gap in run.gaps if gap.sensor == name)
            assert sensor.samples_used + lost == sent[name], seed
        assert [gap.time_s for gap in run.gaps] == sorted(gap.time_s for gap in run.gaps), seed
