"""The daemon: one loop that reads senders, runs their streams here or on shards, and publishes."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

import zmq

from streammlva.embedding.model import StreamModel
from streammlva.errors import InputError
from streammlva.monitor import state as saved_state
from streammlva.monitor.budgets import MemoryBudget, RecordBudget
from streammlva.monitor.executors import usable_cores
from streammlva.monitor.journal import model_bytes
from streammlva.monitor.live_stream import Plan
from streammlva.monitor.metrics import MetricsServer
from streammlva.monitor.output import prepare_folder
from streammlva.monitor.reception import Reception
from streammlva.monitor.shards.fleet import Fleet
from streammlva.monitor.shards.front import Front
from streammlva.monitor.streams import TICK_S, Streams, open_streams
from streammlva.presets import find_preset
from streammlva.stream.settings import Settings
from streammlva.transport import endpoints, limits
from streammlva.transport.publisher import Publisher
from streammlva.transport.server import Server

ANY_PORT = "tcp://127.0.0.1:*"
_REPORT_EVERY_S = 0.5
# The daemon waits this long at its start, so that subscribers can reconnect and miss nothing.
_SUBSCRIBERS_S = 0.25
# Each worker takes about 100 MB, and a few serve all the streams that one loop can.
_MAX_WORKERS = 4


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
        shards: int | None = None,
    ) -> None:
        settings = settings or (model and model.settings) or find_preset(preset).settings
        if preset not in (None, settings.preset):
            raise InputError(f"the settings are for preset {settings.preset!r}, not {preset!r}")
        if not idle_timeout_s > 0:
            raise InputError(f"--idle-timeout must be above 0, not {idle_timeout_s:g}")
        if shards is not None and shards < 1:
            raise InputError(f"--shards must be 1 or more, not {shards}")
        if workers is not None and workers < 1:
            raise InputError(f"the number of workers must be 1 or more, not {workers}")
        RecordBudget(record, record_limit_mb)
        loops = shards or 1
        if workers is None:
            workers = 1 if shards and scheduler else usable_cores() // loops - 1
            workers = min(max(1, workers), _MAX_WORKERS)
        if shards:
            # A cluster's workers have working folders of their own.
            record, state = record and record.absolute(), state and state.absolute()
        plan = Plan(
            settings=settings,
            model=model_bytes(model),
            model_sensors=tuple(model.rates) if model else (),
            record=record,
            state=state,
            workers=workers,
            max_streams=max_streams,
            idle_timeout_s=idle_timeout_s,
            max_memory_mb=max_memory_mb,
            record_limit_mb=record_limit_mb,
            processes=loops,
        )
        self._stopping = False
        self._busy_s = 0.0
        self._poller = zmq.Poller()
        self._streams: Streams | Front
        with ExitStack() as stack:
            self._server = Server(key, allow, insecure)
            stack.callback(self._server.close)
            reception = self._reception = Reception(self._server, listen)
            queue_bytes = MemoryBudget(settings, max_memory_mb).queue_bytes
            publisher = Publisher(self._server, publish, queue_messages, queue_bytes)
            self._publisher = publisher
            self._metrics = MetricsServer(metrics, insecure) if metrics else None
            if self._metrics:
                stack.callback(self._metrics.close)
            for flag, folder in (("--record", record), ("--state", state)):
                prepare_folder(flag, folder)
            if state:
                stack.enter_context(saved_state.lock(state))
            if shards:
                fleet = stack.enter_context(Fleet(plan, scheduler))
                self._streams = Front(plan, fleet, reception, publisher, local=scheduler is None)
                self._poller.register(fleet.socket, zmq.POLLIN)
            else:
                streams = open_streams(plan, publisher, reception.reply, scheduler)
                self._streams = stack.enter_context(streams)
            for folder, base in saved_state.load(state).items() if state else ():
                self._streams.resume(folder, base)
            self._resources = stack.pop_all()
        self._poller.register(reception.socket, zmq.POLLIN)
        self._poller.register(publisher.socket, zmq.POLLIN)
        self.listen = endpoints.bound(reception.socket)
        self.publish = endpoints.bound(publisher.socket)
        self.metrics = self._metrics.address if self._metrics else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def run(self) -> None:
        time.sleep(_SUBSCRIBERS_S)
        ticked_at = reported_at = -math.inf
        while not self._stopping:
            began = time.monotonic()
            self._publisher.read_subscriptions()
            self._reception.read(self._streams.take)
            worked = self._streams.work()
            now = time.monotonic()
            if now - ticked_at >= TICK_S:
                ticked_at, worked = now, True
                self._streams.tick(now)
                self._publisher.tick(now)
                if now - reported_at >= _REPORT_EVERY_S:
                    reported_at = now
                    self._report()
            self._busy_s += time.monotonic() - began
            if not worked:
                if pause_s := self._streams.pause_s:
                    time.sleep(pause_s)
                self._poller.poll(math.ceil((ticked_at + TICK_S - now) * 1000))
        self._streams.wind_down()

    def stop(self) -> None:
        """Make `run` return soon. A signal handler or another thread may call this."""
        self._stopping = True

    def _report(self) -> None:
        self._reception.log_breaks()
        if self._metrics:
            snapshot = self._streams.snapshot()
            snapshot.totals |= {
                "denied_keys": self._server.keys_denied,
                "received_bytes": self._reception.bytes_in,
                "published_bytes": self._publisher.bytes_out,
                "busy_seconds": self._busy_s + snapshot.totals.get("busy_seconds", 0.0),
            }
            self._metrics.snapshot = snapshot


@contextmanager
def running_daemon(settings: Settings | None = None, **options: Any) -> Iterator[Daemon]:
    """Run a daemon in a thread of this process for the length of a `with` block.

    Args:
        settings: How every stream is processed. By default the model's, else the preset's.
        **options: The keywords of `Daemon`, which are the flags of `streammlva monitor`: `preset`,
            `model`, `listen`, `publish`, `record`, `state`, `metrics`, `key`, `allow`, `insecure`,
            `workers`, `scheduler`, `max_streams`, `idle_timeout_s`, `queue_messages`,
            `max_memory_mb`, `record_limit_mb` and `shards`. Files and folders are `Path`s. Both
            endpoints default to free loopback ports.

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
