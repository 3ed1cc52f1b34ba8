"""The daemon: one loop that reads senders, gives each stream its time slices, and publishes."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

import zmq

from streammlva.embedding.model import StreamModel
from streammlva.errors import InputError
from streammlva.monitor import state as saved_state
from streammlva.monitor.budgets import MemoryBudget, RecordBudget
from streammlva.monitor.engine import Engine
from streammlva.monitor.executors import open_executor, usable_cores
from streammlva.monitor.fair_queue import FairQueue
from streammlva.monitor.intake import Intake
from streammlva.monitor.journal import model_bytes
from streammlva.monitor.live_stream import LiveStream, Setup
from streammlva.monitor.metrics import MetricsServer, Snapshot
from streammlva.monitor.output import Destinations
from streammlva.presets import find_preset
from streammlva.stream.settings import Settings
from streammlva.transport import endpoints, limits
from streammlva.transport.publisher import Publisher
from streammlva.transport.server import Server

ANY_PORT = "tcp://127.0.0.1:*"
_TICK_S = 0.05
_REPORT_EVERY_S = 0.5
# The daemon waits this long at its start, so that subscribers can reconnect and miss nothing.
_SUBSCRIBERS_S = 0.25
# The longest that one stream's first model keeps the next waiting.
_CATCH_UP_S = 1.0
# Of the 2 s that stopping may take, this much goes to finishing the streams.
_STOP_S = 0.6
# Each worker takes about 100 MB, and a few serve all the streams that one loop can.
_MAX_WORKERS = 4
# Fits yield the processor to the loop.
_WORKER_NICENESS = 10
# Several times what a fit takes, and well short of the time between two.
_CLUSTER_PATIENCE_S = 10.0


class Daemon:
    """Binds its sockets when made, and serves from `run` until `stop`.

    The keywords are the flags of `streammlva monitor`. A port of `*` picks a free one; the
    attributes `listen`, `publish` and `metrics` hold the addresses really bound.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        preset: str | None = None,
        model: StreamModel | None = None,
        listen: str = ANY_PORT,
        publish: str = ANY_PORT,
        record: Path | None = None,
        state: Path | None = None,
        metrics: str | None = None,
        key: Path | None = None,
        allow: Sequence[Path] = (),
        insecure: bool = False,
        workers: int | None = None,
        scheduler: str | None = None,
        max_streams: int = limits.STREAMS,
        idle_timeout_s: float = limits.IDLE_TIMEOUT_S,
        queue_messages: int = limits.SUBSCRIBER_QUEUE_MESSAGES,
        max_memory_mb: float | None = None,
        record_limit_mb: float | None = None,
    ) -> None:
        settings = settings or (model and model.settings) or find_preset(preset).settings
        if preset not in (None, settings.preset):
            raise InputError(f"the settings are for preset {settings.preset!r}, not {preset!r}")
        if not idle_timeout_s > 0:
            raise InputError(f"--idle-timeout must be above 0, not {idle_timeout_s:g}")
        self._max_streams = max_streams
        self._streams: dict[str, LiveStream] = {}
        self._stopping = False
        self._ticked_at = self._reported_at = time.monotonic()
        self._queue = FairQueue()
        self._busy_s = 0.0
        self._newest: tuple[Engine, float] | None = None
        with ExitStack() as stack:
            self._server = Server(key, allow, insecure)
            stack.callback(self._server.close)
            memory = MemoryBudget(settings, max_memory_mb)
            self._intake = Intake(self._server, listen, self._streams, self._new_stream, memory)
            self._publisher = Publisher(self._server, publish, queue_messages)
            self._metrics = MetricsServer(metrics, insecure) if metrics else None
            if self._metrics:
                stack.callback(self._metrics.close)
            for flag, folder in (("--record", record), ("--state", state)):
                _prepare(flag, folder)
            if state:
                stack.enter_context(saved_state.lock(state))
            if workers is None:
                workers = min(max(1, usable_cores() - 1), _MAX_WORKERS)
            preload = ["streammlva.stream.processor", find_preset(settings.preset).__module__]
            executor = open_executor(
                workers,
                scheduler,
                preload=preload,
                niceness=_WORKER_NICENESS,
                patience_s=_CLUSTER_PATIENCE_S,
            )
            stack.callback(executor.shutdown, cancel_futures=True)
            self._setup = Setup(
                settings,
                model_bytes(model),
                tuple(model.rates) if model else (),
                executor,
                Destinations(self._publisher, record, state, RecordBudget(record, record_limit_mb)),
                idle_timeout_s,
            )
            stack.callback(self._close_streams)
            if state:
                self._resume(state)
            self._resources = stack.pop_all()
        self.listen = endpoints.bound(self._intake.socket)
        self.publish = endpoints.bound(self._publisher.socket)
        self.metrics = self._metrics.address if self._metrics else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def run(self) -> None:
        time.sleep(_SUBSCRIBERS_S)
        poller = zmq.Poller()
        poller.register(self._intake.socket, zmq.POLLIN)
        poller.register(self._publisher.socket, zmq.POLLIN)
        while not self._stopping:
            began = time.monotonic()
            self._publisher.read_subscriptions()
            self._intake.read()
            worked = self._serve()
            now = time.monotonic()
            if now - self._ticked_at >= _TICK_S:
                self._tick(now)
                worked = True
            self._busy_s += time.monotonic() - began
            if not worked:
                poller.poll(math.ceil((self._ticked_at + _TICK_S - now) * 1000))
        self._wind_down()

    def stop(self) -> None:
        """Make `run` return soon. A signal handler or another thread may call this."""
        self._stopping = True

    def _new_stream(self, name: str, now: float) -> LiveStream:
        if len(self._streams) >= self._max_streams:
            raise InputError(
                f"the daemon has its limit of {self._max_streams} streams: "
                "use another daemon, or raise --max-streams"
            )
        self._streams[name] = LiveStream(name, self._setup, now)
        return self._streams[name]

    def _resume(self, root: Path) -> None:
        for folder, base in saved_state.load(root).items():
            name = base.progress.run.stream
            try:
                stream = LiveStream(name, self._setup, time.monotonic(), (folder, base))
            except InputError as error:
                raise InputError(
                    f"stream {name!r} cannot resume ({error}); or remove {folder}"
                ) from None
            self._streams[name] = stream
            for session in stream.senders.sessions:
                self._intake.register(stream, session)

    def _serve(self) -> bool:
        """Give a time slice to one of the streams with work to do."""
        now = time.monotonic()
        ready = [name for name, stream in self._streams.items() if stream.has_work(now)]
        if (name := self._queue.next(ready, now)) is None:
            return False
        self._guard(self._streams[name], self._streams[name].run_slice, now)
        self._queue.served(name, now, time.monotonic())
        return True

    def _guard(self, stream: LiveStream, work: Callable[..., None], *arguments: float) -> None:
        try:
            work(*arguments)
        except Exception as error:  # noqa: BLE001 - logged, and told to the stream's clients
            stream.crash(error)
        if stream.output.ended:
            self._intake.refused += self._streams.pop(stream.name).status.refused
            if stream.engine:
                stream.engine.gate.cancel()

    def _tick(self, now: float) -> None:
        # A daemon that was itself held up must not take that for a sensor's silence.
        elapsed_s, self._ticked_at = min(now - self._ticked_at, 4 * _TICK_S), now
        for stream in list(self._streams.values()):
            self._guard(stream, stream.tick, now, elapsed_s)
        self._admit_first_model(now)
        self._publisher.tick(now)
        if now - self._reported_at >= _REPORT_EVERY_S:
            self._reported_at = now
            self._intake.forget(now)
            if self._metrics:
                self._report(self._metrics)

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

    def _report(self, metrics: MetricsServer) -> None:
        streams = self._streams.values()
        refused = self._intake.refused + sum(s.status.refused for s in streams)
        metrics.snapshot = Snapshot(
            [
                (output.run.status, dict(output.run.counts), dict(output.fits))
                for output in (stream.output for stream in streams)
                if output.run.status
            ],
            {
                "refused_messages": refused,
                "denied_keys": self._server.keys_denied,
                "received_bytes": self._intake.bytes_in,
                "published_bytes": self._publisher.bytes_out,
                "busy_seconds": self._busy_s,
            },
        )

    def _wind_down(self) -> None:
        """Process what was taken. With a state folder the streams stay open, to be resumed."""
        resumable = self._setup.destinations.state is not None
        for stream in self._streams.values():
            stream.pause()
            if not resumable:
                stream.end("daemon stopped")
        deadline = time.monotonic() + _STOP_S
        while time.monotonic() < deadline and any(s.unfinished for s in self._streams.values()):
            if not self._serve():
                time.sleep(0.005)
        for stream in () if resumable else self._streams.values():
            stream.abort("daemon stopped", "the daemon stopped before all input was processed")

    def _close_streams(self) -> None:
        for stream in self._streams.values():
            stream.output.close()


@contextmanager
def running_daemon(settings: Settings | None = None, **options: Any) -> Iterator[Daemon]:
    """Run a daemon in a thread of this process for the length of a `with` block.

    Args:
        settings: How every stream is processed. By default the model's, else the preset's.
        **options: The keywords of `Daemon`, which are the flags of `streammlva monitor`: `preset`,
            `model`, `listen`, `publish`, `record`, `state`, `metrics`, `key`, `allow`, `insecure`,
            `workers`, `scheduler`, `max_streams`, `idle_timeout_s`, `queue_messages`,
            `max_memory_mb` and `record_limit_mb`. Files and folders are `Path`s. Both endpoints
            default to free loopback ports.

    Yields:
        The daemon. Give its `listen` to a `Sender`, and its `publish` to a `Subscriber`.

    Raises:
        InputError: A port is taken, or an option is not usable.

    >>> with running_daemon(Settings(warmup_s=10), workers=1) as daemon:
    ...     daemon.listen.startswith("tcp://127.0.0.1:")
    True
    """
    with Daemon(settings, **options) as daemon:
        thread = threading.Thread(target=daemon.run, name="daemon", daemon=True)
        thread.start()
        try:
            yield daemon
        finally:
            daemon.stop()
            thread.join()


def _prepare(flag: str, folder: Path | None) -> None:
    if folder is None:
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {flag} {folder}: {error.strerror}; choose another") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {flag} {folder}: choose another folder")
