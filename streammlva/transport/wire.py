"""The messages between senders, the daemon and subscribers, as docs/wire-format.md gives them."""

import math
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import msgspec
import numpy as np

from streammlva.clocks.chunk import Chunk
from streammlva.clocks.chunk import Mark as StreamMark
from streammlva.errors import InputError
from streammlva.stream.events import End, Event, Status, Waveform
from streammlva.transport import limits

MAGIC = b"MLVA"
VERSION = 1
_PREFIX = MAGIC + bytes([VERSION])

DTYPES: dict[str, np.dtype] = {
    name: np.dtype(name).newbyteorder("<") for name in ("int16", "int32", "float32", "float64")
}
KINDS = ("embedding", "beat", "marker", "gap", "model", "status", "waveform", "end")
HEARTBEAT_TOPIC = b"heartbeat\0"

# Whole numbers that a float64, and so any language, holds exactly.
Count = Annotated[int, msgspec.Meta(ge=0, le=2**53)]
SessionId = Annotated[str, msgspec.Meta(pattern=r"\A[A-Za-z0-9_-]{1,64}\Z")]
_Decoded = TypeVar("_Decoded")


class _Message(msgspec.Struct, frozen=True, omit_defaults=True, tag_field="type"):
    pass


class Sensor(msgspec.Struct, frozen=True, omit_defaults=True):
    rate_hz: float
    labels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()


class Open(_Message, frozen=True, tag="open"):
    """Starts a session, or takes one up again at sequence number `next`."""

    session: SessionId
    stream: str
    sensors: dict[str, Sensor]
    next: Count = 0
    wait_for: tuple[str, ...] = ()
    device: Annotated[str, msgspec.Meta(max_length=255)] = ""

    def check(self) -> None:
        limits.check_name("stream", self.stream)
        if not self.sensors or len({*self.sensors, *self.wait_for}) > limits.MAX_SENSORS:
            raise InputError(f"a sender needs from 1 to {limits.MAX_SENSORS} sensors")
        for name in (*self.sensors, *self.wait_for):
            limits.check_name("sensor", name)
        for name, sensor in self.sensors.items():
            limits.check_rate(name, sensor.rate_hz)
            for texts in filter(None, (sensor.labels, sensor.units)):
                limits.check_channels(name, len(texts), sensor.rate_hz)
                if any(len(text.encode()) > limits.MAX_NAME_BYTES for text in texts):
                    raise InputError(
                        f"sensor {name!r} has a label or unit of over "
                        f"{limits.MAX_NAME_BYTES} bytes: shorten it"
                    )


class Samples(_Message, frozen=True, tag="samples"):
    """Consecutive samples of one sensor.

    Attributes:
        quiet: It needs no acknowledgement before the next ping.
        counted: `index` is the device's own count, and not just that of the samples sent.
        continues: Set by the daemon if the session began before the stream; recordings keep it.
    """

    session: SessionId
    sequence: Count
    sensor: str
    index: Count
    channels: Count
    dtype: Literal["int16", "int32", "float32", "float64"]
    data: bytes
    time_s: float | None = None
    quiet: bool = False
    counted: bool = False
    continues: bool = False

    @property
    def length(self) -> int:
        return len(self.data) // (self.channels * DTYPES[self.dtype].itemsize)

    def follows(self, last: "Samples") -> bool:
        """Whether these samples could have been the end of the same sensor's last message."""
        return (
            self.index == last.index + last.length
            and self.time_s is last.time_s is None
            and (self.session, self.channels, self.dtype, self.counted)
            == (last.session, last.channels, last.dtype, last.counted)
        )

    def check(self, sensors: dict[str, Sensor]) -> None:
        sensor = sensors.get(self.sensor)
        if sensor is None:
            raise unknown_sensor(self.sensor, sensors)
        limits.check_channels(self.sensor, self.channels, sensor.rate_hz)
        for texts in filter(None, (sensor.labels, sensor.units)):
            if len(texts) != self.channels:
                raise InputError(
                    f"sensor {self.sensor!r} has {self.channels} channels but {len(texts)} "
                    "labels or units: give one for each channel"
                )
        if not self.data or len(self.data) % (self.channels * DTYPES[self.dtype].itemsize):
            raise InputError(
                f"{len(self.data)} bytes are not whole samples of {self.channels} "
                f"{self.dtype} channels: send one sample or more"
            )
        if self.time_s is not None and not math.isfinite(self.time_s):
            raise InputError(f"a time stamp of {self.time_s} is no time: give seconds, or none")

    def chunk(self) -> Chunk:
        values = np.frombuffer(self.data, DTYPES[self.dtype]).reshape(-1, self.channels)
        # Widening a signalling NaN raises the invalid flag; it is a NaN like any other.
        with np.errstate(invalid="ignore"):
            samples = values.astype(np.float64)
        where = (self.index, self.time_s, self.session)
        return Chunk(self.sensor, samples, *where, not self.counted, self.continues)


class Mark(_Message, frozen=True, tag="mark"):
    """A marker at a sensor's sample, at a time stamp, or else after that sensor's newest sample.

    It is numbered, acknowledged and recorded as a chunk of no samples would be.
    """

    session: SessionId
    sequence: Count
    sensor: str
    label: str
    index: float | None = None
    time_s: float | None = None
    length: ClassVar[int] = 0

    @property
    def data(self) -> bytes:
        return self.label.encode(errors="replace")

    def check(self, sensors: dict[str, Sensor]) -> None:
        if self.sensor not in sensors:
            raise unknown_sensor(self.sensor, sensors)
        self.chunk()
        if len(self.data) > limits.MAX_MARKER_BYTES:
            raise InputError(
                f"a marker's label is over {limits.MAX_MARKER_BYTES} bytes: shorten it"
            )

    def chunk(self) -> StreamMark:
        return StreamMark(self.label, self.sensor, self.index, self.time_s, self.session)


class Close(_Message, frozen=True, tag="close"):
    session: SessionId
    sequence: Count


class Ping(_Message, frozen=True, tag="ping"):
    """`next` is the number of the next message; `backlog_s` is signal not yet sent."""

    session: SessionId
    next: Count
    backlog_s: Annotated[float, msgspec.Meta(ge=0, le=1e9)] = 0.0


class Ready(_Message, frozen=True, tag="ready"):
    """Send on from number `next`."""

    next: Count


class Ack(_Message, frozen=True, tag="ack"):
    """Everything below `next` is dealt with. `error` says why an ended stream gave no output."""

    next: Count
    error: str | None = None


class Reopen(_Message, frozen=True, tag="reopen"):
    """The daemon does not know the session, or misses a message of it."""


class Refused(_Message, frozen=True, tag="refused"):
    """With a `sequence`, that one message is skipped; without, the sender cannot go on."""

    reason: str
    sequence: Count | None = None


class Events(_Message, frozen=True, tag="events"):
    """Events of one kind and run; `first` counts those published before them."""

    run: str
    first: Count
    events: list[Event]


class Tally(_Message, frozen=True, tag="tally"):
    """How many events of each kind a run has published, and how it stands."""

    run: str
    stream: str
    counts: dict[str, Count]
    status: Status | None = None
    end: End | None = None
    ended_ago_s: float | None = None
    preview: Waveform | None = None


class Heartbeat(_Message, frozen=True, tag="heartbeat"):
    number: Count
    runs: list[str]


Input = Samples | Mark
Request = Open | Samples | Mark | Close | Ping
Reply = Ready | Ack | Reopen | Refused
Publication = Events | Tally | Heartbeat

_encoder = msgspec.msgpack.Encoder()
_requests: msgspec.msgpack.Decoder[Request] = msgspec.msgpack.Decoder(Request)
_replies: msgspec.msgpack.Decoder[Reply] = msgspec.msgpack.Decoder(Reply)
_publications: msgspec.msgpack.Decoder[Publication] = msgspec.msgpack.Decoder(Publication)


def encode(message: Request | Reply | Publication) -> bytes:
    return _PREFIX + _encoder.encode(message)


def decode_request(frame: bytes | memoryview) -> Request:
    if len(frame) > limits.MAX_MESSAGE_BYTES:
        raise InputError(
            f"a message of {len(frame):,} bytes is over the limit of "
            f"{limits.MAX_MESSAGE_BYTES:,}: send smaller chunks"
        )
    return _decode(_requests, frame)


def decode_reply(frame: bytes) -> Reply:
    return _decode(_replies, frame)


def decode_publication(frame: bytes) -> Publication:
    return _decode(_publications, frame)


def _decode(decoder: msgspec.msgpack.Decoder[_Decoded], frame: bytes | memoryview) -> _Decoded:
    if len(frame) <= len(MAGIC) or frame[: len(MAGIC)] != MAGIC:
        raise InputError("not a streammlva message: each starts with the bytes MLVA and a version")
    if (version := frame[len(MAGIC)]) != VERSION:
        raise InputError(
            f"a message of wire version {version} reached a program that speaks version "
            f"{VERSION}: use matching releases"
        )
    try:
        return decoder.decode(memoryview(frame)[len(_PREFIX) :])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        # The decoder's message may quote the input, at any length.
        raise InputError(f"malformed message: {' '.join(str(error)[:200].split())}") from None


def topic(kind: str, stream: str | None = None) -> bytes:
    """What to subscribe to for one kind of one stream, or of all."""
    # ZeroMQ matches prefixes; the closing zero keeps bed-1 from matching bed-10.
    return (f"{kind}\0" if stream is None else f"{kind}\0{stream}\0").encode()


def unknown_sensor(name: Any, sensors: dict[str, Sensor]) -> InputError:
    known = ", ".join(map(repr, sensors))
    return InputError(f"sensor {repr(name)[:60]} was not declared: this sender has {known}")
