"""Sends sensors' samples to a daemon, and keeps each until the daemon has acknowledged it."""

import atexit
import contextlib
import logging
import operator
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, Self

import numpy as np
import zmq
from numpy.typing import ArrayLike

from streammlva.clocks.chunk import Mark
from streammlva.errors import InputError
from streammlva.transport import limits, wire
from streammlva.transport.connection import Connection
from streammlva.transport.keys import KeyPath
from streammlva.transport.outbox import Outbox

logger = logging.getLogger(__name__)

# Longer chunks are cut up, so that several fit in the window and none holds up the daemon.
_PIECE_BYTES = 2**16
_MAX_BUFFER_BYTES = 256 * 2**20
# Looked up, because NumPy spends longer on `dtype.name` than ZeroMQ on a message.
_DTYPE_NAMES = {dtype: name for name, dtype in wire.DTYPES.items()}
_POLL_S = 0.02
# With nothing to send, the background thread has only to ping.
_REST_S = 0.125
_WARN_AFTER_S = 3.0
# How long leaving a `with` block on an exception, such as Ctrl-C, may take.
_ABANDON_S = 1.0
# How long an exiting program waits for a daemon that says nothing.
_EXIT_S = 2.0


class Sender:
    """Feeds one stream, or some of its sensors, to a daemon, which may start later or restart.

    Leaving the `with` block waits until everything is acknowledged and ends the stream. A
    refusal by the daemon is raised as `InputError` by the next call.

    Args:
        endpoint: The daemon's `--listen` endpoint.
        stream: The stream's name. Senders with one name and different sensors share a stream.
        rates: Each sensor's nominal rate in Hz.
        labels: A name for each channel of a sensor; status events use them.
        units: A unit for each channel of a sensor; recordings keep them.
        wait_for: Sensors that other senders will bring. The stream starts once all are there.
        buffer_s: How many seconds of signal may wait for a slow or absent daemon.
        when_full: "block" makes `send` wait. "drop" gives up the oldest waiting samples, which
            the daemon then reports as a gap.
        timeout_s: A call that has to wait raises `TimeoutError` once the daemon has said nothing
            for this long. None waits for ever.
        key: This client's `.key_secret` file.
        server_key: The daemon's `.key` file.

    Attributes:
        dropped: Samples given up because the buffer was full.
        stream_error: After closing, why the stream gave no output, if it gave none.

    >>> from streammlva.monitor.daemon import running_daemon
    >>> with running_daemon(workers=1) as daemon:
    ...     with Sender(daemon.listen, "bed-1", rates={"ecg": 250, "belt": 25}) as sender:
    ...         sender.send("ecg", np.zeros((250, 3)), index=0)  # one second of three leads
    ...         sender.send("belt", np.zeros(25), index=0)
    ...         sender.flush()
    ...         sender.check_daemon()
    ...         sender.flowing
    True
    >>> sender.stream_error  # doctest: +ELLIPSIS
    '1 s of signal is too little: ...'
    """

    def __init__(
        self,
        endpoint: str = "tcp://127.0.0.1:5555",
        stream: str = "default",
        *,
        rates: Mapping[str, float],
        labels: Mapping[str, Sequence[str]] | None = None,
        units: Mapping[str, Sequence[str]] | None = None,
        wait_for: str | Iterable[str] = (),
        buffer_s: float = 300.0,
        when_full: Literal["block", "drop"] = "block",
        timeout_s: float | None = 30.0,
        key: KeyPath | None = None,
        server_key: KeyPath | None = None,
    ) -> None:
        if when_full not in ("block", "drop"):
            raise InputError(f"when_full must be 'block' or 'drop', not {when_full!r}")
        if not buffer_s >= 0:
            raise InputError(f"buffer_s must be 0 or more, not {buffer_s}")
        others = (wait_for,) if isinstance(wait_for, str) else tuple(wait_for)
        sensors = _describe(rates, labels or {}, units or {})
        session, device = secrets.token_hex(8), socket.gethostname()
        self._opening = wire.Open(session, stream, sensors, wait_for=others, device=device)
        self._opening.check()
        self._buffer_s, self._when_full, self._timeout_s = buffer_s, when_full, timeout_s
        self._next_index = dict.fromkeys(sensors, 0)
        self._last_sensor = next(iter(sensors))
        self._channels: dict[str, int] = {}
        self._failure: InputError | None = None
        self._warned_at = 0.0
        self.dropped = 0
        self.stream_error: str | None = None
        self._connection = Connection(zmq.DEALER, endpoint, key, server_key)
        self._outbox = Outbox(self._connection, self._opening)
        # Callers send on their own thread, for latency; this one resends while they are busy.
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_going, name="Sender", daemon=True)
        self._thread.start()
        atexit.register(self._flush_at_exit)

    def send(
        self,
        sensor: str,
        samples: ArrayLike,
        *,
        index: int | None = None,
        time_s: float | None = None,
    ) -> None:
        """Send a copy of one sensor's next samples. It waits only while the buffer is full.

        For example, `sender.send("ecg", packet, index=counter, time_s=time.time())`.

        Args:
            sensor: One of the names in `rates`.
            samples: Real numbers shaped (n,) or (n, channels), with the same channels every time.
                NaN marks a missing value.
            index: The device's count of the first sample; by default they follow the last chunk.
            time_s: The first sample's time, on any clock that the stream's sensors share.

        Raises:
            InputError: This chunk is malformed, or the daemon refused an earlier one or the sender.
            TimeoutError: The buffer is full, and the daemon has said nothing for `timeout_s`.
        """
        if sensor not in self._next_index:
            raise wire.unknown_sensor(sensor, self._opening.sensors)
        values = _as_rows(sensor, samples)
        with self._lock:
            self._raise_failure()
            for message in self._messages(sensor, values, index, time_s):
                if self._when_full == "block":
                    self._wait_until(lambda: not self._full(), self._timeout_s)
                self._outbox.add(message)
                self._channels[sensor] = message.channels
                self._next_index[sensor] = message.index + message.length
                self._last_sensor = sensor
                self._exchange()
                if self._when_full == "drop":
                    self._make_room()
            self._raise_failure()

    def mark(
        self,
        label: str,
        sensor: str | None = None,
        *,
        index: float | None = None,
        time_s: float | None = None,
    ) -> None:
        """Label a moment, as in `sender.mark("tone")`. Subscribers get a `marker` event.

        With neither `index` nor `time_s` it goes after the last sample sent, and so is early by
        as much as the device holds back. It never waits, and is never dropped.

        Args:
            label: Any text of up to 4,096 bytes.
            sensor: The sensor whose samples `index` counts.
            index: A sample, counted as in `send`.
            time_s: A time stamp as in `send`; if samples have none, seconds from the first.

        Raises:
            InputError: This marker is malformed, or the daemon refused an earlier message.
        """
        Mark(label, sensor, index, time_s)
        with self._lock:
            self._raise_failure()
            sensor = self._last_sensor if sensor is None else sensor
            if index is None and time_s is None and sensor in self._channels:
                index = self._next_index[sensor]
            where = (None if value is None else float(value) for value in (index, time_s))
            message = wire.Mark(self._opening.session, 0, sensor, str(label), *where)
            message.check(self._opening.sensors)
            self._outbox.add(message)
            self._exchange()

    def flush(self) -> None:
        """Wait until the daemon has acknowledged everything sent so far.

        Call `sender.flush()` before discarding your own copy of the samples. It raises as `send`
        does.
        """
        with self._lock:
            self._raise_failure()
            self._outbox.hurry()
            self._wait_until(lambda: self._outbox.empty, self._timeout_s)
            self._raise_failure()

    @property
    def flowing(self) -> bool:
        """Whether the daemon has taken any samples yet."""
        return self._outbox.acknowledged > 0

    def check_daemon(self) -> None:
        """Raise `TimeoutError` if samples wait and the daemon has said nothing for `timeout_s`.

        `send` reports this only once the buffer is full. Call `sender.check_daemon()` after each
        `send` to learn of it sooner.
        """
        with self._lock:
            self._check_answered(self._timeout_s)

    def close(self) -> None:
        """Flush, and end this sender's sensors. The stream ends with its last sender.

        Leaving a `with` block calls `sender.close()`, and so sets `stream_error`. It raises as
        `send` does. A second call does nothing.
        """
        if self._closed.is_set():
            return
        try:
            with self._lock:
                self._outbox.add_close()
            self.flush()
            self.stream_error = self._outbox.stream_error
        finally:
            self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None:
            self.close()
        elif not self._closed.is_set():
            self._abandon()

    def _abandon(self) -> None:
        deadline = time.monotonic() + _ABANDON_S
        try:
            with self._lock, contextlib.suppress(InputError):
                if (unsent := self._outbox.drop_all()) and self._failure is None:
                    logger.warning("stopped with %d samples unsent", unsent)
                self._outbox.add_close()
                self._wait_until(lambda: self._outbox.empty or time.monotonic() > deadline, None)
        finally:
            self._release()

    def _flush_at_exit(self) -> None:
        """A program that never closed its sender must not lose the last samples in silence."""
        self._timeout_s = _EXIT_S
        try:
            self.flush()
        except (InputError, TimeoutError) as error:
            logger.warning("exiting with samples unsent: %s", error)
        finally:
            self._release()

    def _release(self) -> None:
        atexit.unregister(self._flush_at_exit)
        self._closed.set()
        self._thread.join()
        self._connection.close()

    def _messages(
        self, sensor: str, values: np.ndarray, index: int | None, time_s: float | None
    ) -> Iterable[wire.Samples]:
        if not len(values):
            return
        first = self._next_index[sensor] if index is None else operator.index(index)
        if not 0 <= first <= 2**53 - len(values):
            raise InputError(f"a sample index must be from 0 to 2**53, not {first}")
        channels, rate_hz = values.shape[1], self._opening.sensors[sensor].rate_hz
        limits.check_channels(sensor, channels, rate_hz)
        if channels != self._channels.get(sensor, channels):
            raise InputError(
                f"sensor {sensor!r} had {self._channels[sensor]} channels and now has {channels}: "
                "samples are shaped (n, channels), and a new layout needs a new Sender"
            )
        step = max(1, _PIECE_BYTES // values[0].nbytes)
        for start in range(0, len(values), step):
            message = wire.Samples(
                self._opening.session,
                0,
                sensor,
                first + start,
                channels,
                _DTYPE_NAMES[values.dtype],  # type: ignore[arg-type]
                values[start : start + step].tobytes(),
                None if time_s is None else float(time_s) + start / rate_hz,
                counted=index is not None,
            )
            message.check(self._opening.sensors)
            yield message

    def _full(self) -> bool:
        outbox = self._outbox
        return outbox.waiting_s > self._buffer_s or outbox.waiting_bytes > _MAX_BUFFER_BYTES

    def _make_room(self) -> None:
        while self._full() and (dropped := self._outbox.drop_oldest()):
            if not self.dropped:
                logger.warning("the daemon is not keeping up: dropping the oldest samples")
            self.dropped += dropped

    def _wait_until(self, done: Callable[[], bool], timeout_s: float | None) -> None:
        while not done():
            self._exchange()
            if self._failure is not None:
                raise self._failure
            if done():
                return
            self._check_answered(timeout_s)
            self._connection.socket.poll(int(_POLL_S * 1000))

    def _check_answered(self, timeout_s: float | None) -> None:
        if timeout_s is not None and self._outbox.unanswered_s > timeout_s:
            raise TimeoutError(
                f"no answer from {self._connection.endpoint} for {timeout_s:g} s: "
                "start `streammlva monitor` there"
            )

    def _exchange(self) -> None:
        if self._failure is not None:
            return
        try:
            self._outbox.exchange()
        except InputError as error:
            self._failure = error
        heard_at = self._outbox.heard_at
        if self._outbox.unanswered_s > _WARN_AFTER_S and self._warned_at != heard_at:
            self._warned_at = heard_at
            logger.warning("no answer from %s; still trying", self._connection.endpoint)

    def _raise_failure(self) -> None:
        if self._closed.is_set():
            raise InputError("this Sender is closed: make a new one")
        if self._failure is not None:
            raise self._failure
        if self._outbox.skipped:
            raise InputError(f"the daemon refused a chunk: {self._outbox.skipped.pop()}")

    def _keep_going(self) -> None:
        while not self._closed.wait(_POLL_S if self._outbox.held_up else _REST_S):
            if self._lock.acquire(blocking=False):
                try:
                    self._exchange()
                finally:
                    self._lock.release()


def _describe(
    rates: Mapping[str, float],
    labels: Mapping[str, Sequence[str]],
    units: Mapping[str, Sequence[str]],
) -> dict[str, wire.Sensor]:
    sensors = {
        name: wire.Sensor(
            float(rate_hz),
            tuple(map(str, labels.get(name, ()))),
            tuple(map(str, units.get(name, ()))),
        )
        for name, rate_hz in rates.items()
    }
    for name in (*labels, *units):
        if name not in sensors:
            raise wire.unknown_sensor(name, sensors)
    return sensors


def _as_rows(sensor: str, samples: ArrayLike) -> np.ndarray:
    """(n, channels) values in a type that the wire carries."""
    try:
        values = np.asarray(samples)
    except ValueError:
        raise InputError(f"sensor {sensor!r} has rows of different lengths") from None
    if values.dtype.kind not in "biuf" or values.ndim not in (1, 2):
        raise InputError(
            f"sensor {sensor!r} has {values.dtype} samples shaped {values.shape}: "
            "send real numbers shaped (n,) or (n, channels)"
        )
    if values.dtype not in _DTYPE_NAMES:
        values = values.astype(wire.DTYPES.get(values.dtype.name, "<f8"))
    return values[:, None] if values.ndim == 1 else values
