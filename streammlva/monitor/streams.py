"""The streams of one process: each gets its time slices, its timeouts and its share of memory."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path

from streammlva.errors import InputError
from streammlva.monitor.budgets import (
    MemoryBudget,
    RecordBudget,
    release_free_memory,
    too_many_streams,
    weigh,
)
from streammlva.monitor.engine import Engine
from streammlva.monitor.executors import open_executor
from streammlva.monitor.intake import Intake
from streammlva.monitor.live_stream import LiveStream, Plan, Setup
from streammlva.monitor.metrics import Snapshot, StreamFigures
from streammlva.monitor.output import Destinations, Outlet
from streammlva.monitor.state import Base, resuming
from streammlva.presets import find_preset
from streammlva.transport import wire

TICK_S = 0.05
# Of the 2 s that stopping may take, this much goes to finishing the streams.
STOP_S = 0.6
# The longest that one stream's first model keeps the next waiting.
_CATCH_UP_S = 1.0
_WEIGH_EVERY_S = 5.0
# A slice this long has worked on much of a stream's past, with arrays to match.
_LONG_SLICE_S = 0.1
# Fits yield the processor to the loop.
_WORKER_NICENESS = 10
# Several times what a fit takes, and well short of the time between two.
_CLUSTER_PATIENCE_S = 10.0
# A stream that has worked without a pause queues as if it had come that much later, up to this.
_MAX_DEFERRAL_S = 0.05


@contextmanager
def open_streams(
    plan: Plan,
    outlet: Outlet,
    reply: Callable[[bytes, wire.Reply], bool],
    scheduler: str | None = None,
) -> Iterator["Streams"]:
    budget = RecordBudget(plan.record, plan.record_limit_mb, plan.processes)
    executor = open_executor(
        plan.workers,
        scheduler,
        preload=["streammlva.stream.processor", find_preset(plan.settings.preset).__module__],
        niceness=_WORKER_NICENESS,
        patience_s=_CLUSTER_PATIENCE_S,
    )
    streams = Streams(plan, executor, Destinations(outlet, plan.record, plan.state, budget), reply)
    try:
        yield streams
    finally:
        streams.close()
        executor.shutdown(cancel_futures=True)


class Streams:
    """Its loop calls `take` for each request, `work` all the time, and `tick` every `TICK_S`."""

    pause_s = 0.0

    def __init__(
        self,
        plan: Plan,
        executor: Executor,
        to: Destinations,
        reply: Callable[[bytes, wire.Reply], bool],
    ) -> None:
        self._setup = Setup(plan, executor, to)
        self._memory = MemoryBudget(plan.settings, plan.max_memory_mb)
        self._streams: dict[str, LiveStream] = {}
        self._intake = Intake(reply, self._streams, self._new_stream, self._check_memory)
        self._queue = FairQueue()
        self._newest: tuple[Engine, float] | None = None
        self._ticked_at = time.monotonic()
        self._weighing = self._weigh_streams()

    def resume(self, folder: Path, base: Base) -> None:
        name = base.progress.run.stream
        with resuming(folder, base):
            stream = LiveStream(name, self._setup, time.monotonic(), (folder, base))
        self._streams[name] = stream
        for session in stream.senders.sessions:
            self._intake.register(stream, session)

    def take(self, peer: bytes, request: wire.Request | InputError, now: float) -> None:
        self._intake.take(peer, request, now)

    def work(self) -> bool:
        """Give a time slice to one of the streams with work to do, if there is one."""
        now = time.monotonic()
        ready = [name for name, stream in self._streams.items() if stream.has_work(now)]
        if (name := self._queue.next(ready, now)) is None:
            return False
        self._guard(self._streams[name], self._streams[name].run_slice, now)
        if time.monotonic() - now > _LONG_SLICE_S:
            release_free_memory()
        self._queue.served(name, now, time.monotonic())
        return True

    def tick(self, now: float) -> None:
        # A daemon that was itself held up must not take that for a sensor's silence.
        elapsed_s, self._ticked_at = min(now - self._ticked_at, 4 * TICK_S), now
        for stream in list(self._streams.values()):
            self._guard(stream, stream.tick, now, elapsed_s)
        self._admit_first_model(now)
        self._intake.forget(now)
        next(self._weighing)

    def fail(self, name: str, error: str) -> None:
        if stream := self._streams.get(name):
            self._guard(stream, lambda: stream.fail(error))

    def snapshot(self) -> Snapshot:
        streams = self._streams.values()
        return Snapshot(
            [
                StreamFigures(run.status, dict(run.counts), dict(out.fits), out.unsaved, held)
                for out, run, held in ((s.output, s.output.run, s.held_bytes) for s in streams)
                if run.status
            ],
            {"refused_messages": self._intake.refused + sum(s.status.refused for s in streams)},
        )

    def wind_down(self) -> None:
        """Process what was taken. With a state folder the streams stay open, to be resumed."""
        resumable = self._setup.destinations.state is not None
        for stream in self._streams.values():
            stream.pause()
            if not resumable:
                stream.end("daemon stopped")
        deadline = time.monotonic() + STOP_S
        while time.monotonic() < deadline and any(s.unfinished for s in self._streams.values()):
            if not self.work():
                time.sleep(0.005)
        for stream in () if resumable else self._streams.values():
            stream.abort("daemon stopped", "the daemon stopped before all input was processed")

    def close(self) -> None:
        for stream in self._streams.values():
            stream.output.close()

    def _new_stream(self, name: str, now: float) -> LiveStream:
        if len(self._streams) >= (limit := self._setup.plan.max_streams):
            raise too_many_streams(limit)
        self._streams[name] = LiveStream(name, self._setup, now)
        return self._streams[name]

    def _check_memory(self) -> None:
        streams = self._streams.values()
        self._memory.check([s.senders.shapes for s in streams], [s.held_bytes for s in streams])

    def _weigh_streams(self) -> Generator[None, None, None]:
        """Measures one stream after another, a little at each tick."""
        setup = self._setup
        shared = (self._intake, setup, setup.executor, setup.destinations)
        while True:
            due = time.monotonic() + _WEIGH_EVERY_S
            for name in list(self._streams):
                if stream := self._streams.get(name):
                    stream.held_bytes = yield from weigh(stream, shared)
                yield
            stream = None
            # Lessons, which have threads of their own, leave as much behind as a long slice.
            release_free_memory()
            while time.monotonic() < due:
                yield

    def _guard(self, stream: LiveStream, work: Callable[..., None], *arguments: float) -> None:
        try:
            work(*arguments)
        except Exception as error:  # noqa: BLE001 - logged, and told to the stream's clients
            stream.crash(error)
        if stream.output.ended:
            self._intake.refused += self._streams.pop(stream.name).status.refused
            if stream.engine:
                stream.engine.gate.cancel()

    def _admit_first_model(self, now: float) -> None:
        """Open the next stream's gate, once the last one has caught up with its warm-up."""
        if self._newest:
            engine, opened_at = self._newest
            if not (engine.processor.model and engine.drained) and now - opened_at < _CATCH_UP_S:
                return
        engines = (stream.engine for stream in self._streams.values())
        waiting = next((engine for engine in engines if engine and engine.gate.holding), None)
        self._newest = (waiting, now) if waiting else None
        if waiting:
            waiting.gate.open()


class FairQueue:
    """Which stream gets the next time slice: first come, first served, but a busy one gives way.

    By least time used, a stream with more channels would always be last.
    """

    def __init__(self) -> None:
        # Per stream with work: its time in the queue's order, and how long it has been working.
        self._waiting: dict[str, tuple[float, float]] = {}

    def next(self, ready: Sequence[str], now: float) -> str | None:
        self._waiting = {name: self._waiting.get(name, (now, 0.0)) for name in ready}
        return min(self._waiting, key=self._waiting.__getitem__, default=None)

    def served(self, name: str, began: float, now: float) -> None:
        worked_s = self._waiting[name][1] + now - began
        self._waiting[name] = (now + min(worked_s, _MAX_DEFERRAL_S), worked_s)
