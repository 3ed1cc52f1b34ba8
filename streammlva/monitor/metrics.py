"""Prometheus metrics and a health check over HTTP, served from a snapshot off the socket loop."""

import re
import socket
import threading
import time
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, get_args, get_type_hints

import msgspec
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from streammlva.errors import InputError
from streammlva.stream.events import Status
from streammlva.transport.endpoints import is_loopback
from streammlva.transport.server import cannot_bind

# The loop takes two snapshots a second, so one this old means that it hangs.
_HEALTHY_S = 5.0
_ADDRESS = re.compile(r"(?:(?P<host>.*):)?(?P<port>\d{1,5})")
_STATES = get_args(get_type_hints(Status)["state"])
_TOTALS = {
    "refused_messages": "Messages refused.",
    "denied_keys": "Connections turned away for their key.",
    "received_bytes": "Bytes received from senders.",
    "published_bytes": "Bytes published, counted once however many subscribe.",
    "busy_seconds": "Time that the socket loop, and those of any shards, spent working.",
    "shard_restarts": "Shards that were replaced.",
}


class StreamFigures(msgspec.Struct, frozen=True):
    """`events` are counted by kind, and `fits` by outcome."""

    status: Status
    events: dict[str, int]
    fits: dict[str, int]
    unsaved: bool
    held_bytes: int


class Snapshot(msgspec.Struct):
    """`shards` holds each one's number of streams and busy share, or None while it is missing."""

    streams: list[StreamFigures] = []
    totals: dict[str, float] = {}
    shards: list[tuple[int, float] | None] = []
    taken_at: float = msgspec.field(default_factory=time.monotonic)


class MetricsServer(Collector):
    """Serves /metrics and /health from `snapshot`, which the daemon replaces."""

    def __init__(self, address: str, insecure: bool) -> None:
        match = _ADDRESS.fullmatch(address)
        if match is None or int(match["port"]) > 65_535:
            raise InputError(f"--metrics must look like 127.0.0.1:9100, not {address!r}")
        host = (match["host"] or "127.0.0.1").strip("[]")
        if not is_loopback(host) and not insecure:
            raise InputError(
                f"--metrics {address} would show stream names to other machines, and keys do not "
                "guard it: use 127.0.0.1, or give --insecure"
            )
        self.snapshot = Snapshot()
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        try:
            self._server = _Server(host, int(match["port"]), self)
        except OSError as error:
            raise cannot_bind(address, error.strerror or str(error)) from None
        self.address = f"{f'[{host}]' if ':' in host else host}:{self._server.server_address[1]}"
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def collect(self) -> Iterator[Metric]:
        snapshot = self.snapshot
        yield GaugeMetricFamily("streammlva_streams", "Open streams.", len(snapshot.streams))
        for name, total in snapshot.totals.items():
            yield CounterMetricFamily(f"streammlva_{name}", _TOTALS[name], total)
        families: dict[str, GaugeMetricFamily | CounterMetricFamily] = {}
        for kind, name, text, labels, value in _all_measures(snapshot):
            if name not in families:
                families[name] = kind(f"streammlva_{name}", text, labels=list(labels))
            families[name].add_metric(list(labels.values()), float(value))
        yield from families.values()


_Measure = tuple[Any, str, str, dict[str, str], float]


def _all_measures(snapshot: Snapshot) -> Iterator[_Measure]:
    for number, shard in enumerate(snapshot.shards, 1):
        gauge, own, (streams, busy) = GaugeMetricFamily, {"shard": str(number)}, shard or (0, 0)
        yield gauge, "shard_up", "1 if the shard is there.", own, shard is not None
        yield gauge, "shard_streams", "Streams on the shard.", own, streams
        yield gauge, "shard_busy", "Share of the time that its loop has lately worked.", own, busy
    for stream in snapshot.streams:
        for kind, name, text, labels, value in _measures(stream):
            yield kind, name, text, {"stream": stream.status.stream, **labels}, value


def _measures(stream: StreamFigures) -> Iterator[_Measure]:
    gauge, counter, status = GaugeMetricFamily, CounterMetricFamily, stream.status
    for state in _STATES:
        yield gauge, "state", "1 for the stream's state.", {"state": state}, status.state == state
    yield gauge, "lag_seconds", "Signal that waits to be processed.", {}, status.lag_s
    yield gauge, "model", "Number of the model in use.", {}, status.model
    if status.model_age_s is not None:
        yield gauge, "model_age_seconds", "Stream time since the swap.", {}, status.model_age_s
    if status.anomaly is not None:
        yield (
            gauge,
            "anomaly",
            "Distance from what has been normal; 1 is usual.",
            {},
            status.anomaly,
        )
    stopped = status.recording == "stopped"
    yield gauge, "recording_stopped", "1 if the recording could not be written.", {}, stopped
    yield gauge, "state_unsaved", "1 if the state could not be saved.", {}, stream.unsaved
    yield gauge, "held_bytes", "Memory that the stream holds.", {}, stream.held_bytes
    for kind, count in stream.events.items():
        yield counter, "events", "Events published.", {"kind": kind}, count
    for outcome, count in stream.fits.items():
        yield counter, "fits", "Fits ended.", {"outcome": outcome}, count
    for name, sensor in status.sensors.items():
        own = {"sensor": name}
        yield gauge, "sensor_silent", "1 if the sensor is silent.", own, sensor.state == "silent"
        yield gauge, "bad_channels", "Faulty channels.", own, len(sensor.bad_channels)
        if sensor.explained is not None:
            yield gauge, "explained", "Share of the power taken out.", own, sensor.explained
        yield counter, "samples_in", "Samples received.", own, sensor.samples_in
        yield counter, "samples_lost", "Samples reported in gaps.", own, sensor.samples_lost
        yield counter, "samples_duplicate", "Samples sent twice.", own, sensor.samples_duplicate


class _Server(ThreadingHTTPServer):
    def __init__(self, host: str, port: int, metrics: MetricsServer) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.metrics = metrics
        super().__init__((host, port), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        metrics, path = self.server.metrics, self.path.partition("?")[0]
        if path in ("/", "/metrics"):
            encode, content_type = choose_encoder(self.headers.get("Accept", ""))
            self._answer(HTTPStatus.OK, encode(metrics.registry), content_type)
        elif path not in ("/health", "/healthz"):
            self._answer(HTTPStatus.NOT_FOUND, b"ask for /metrics or /health\n")
        elif time.monotonic() - metrics.snapshot.taken_at < _HEALTHY_S:
            self._answer(HTTPStatus.OK, b"ok\n")
        else:
            self._answer(HTTPStatus.SERVICE_UNAVAILABLE, b"a socket loop is not running\n")

    def log_message(self, format: str, *args: Any) -> None:
        """A scrape is not news."""

    def _answer(self, status: HTTPStatus, body: bytes, content_type: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
