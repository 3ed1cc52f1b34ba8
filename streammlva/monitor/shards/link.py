"""What the front and a shard tell each other. One connection carries it all, and so in order.

The front binds and shards connect, so a cluster's workers need no open port. Each ZeroMQ message
holds all that one turn of a loop has to say.
"""

from dataclasses import dataclass

import msgspec

from streammlva.monitor.live_stream import Plan
from streammlva.monitor.metrics import Snapshot
from streammlva.stream.events import Waveform
from streammlva.transport import wire
from streammlva.transport.publisher import Run

REPORT_EVERY_S = 0.25
# A shard works only this long past the last report that the front answered, and the front waits
# longer before it replaces a silent one. So two shards never write the same stream's state.
LEASE_S = 10.0
# ZeroMQ's own thread answers pings however busy the loop is, unless the process or machine is gone.
FROZEN_S = 15.0
# A loop that says nothing for this long hangs.
SILENT_S = 120.0


@dataclass(frozen=True)
class Order:
    """What a shard starts from.

    Attributes:
        token: The secret by which the front knows it.
        front_key: The front's public key, if the link is encrypted.
        witness: A file that the front has put in the state folder.
    """

    plan: Plan
    front: str
    token: str
    front_key: bytes | None
    witness: str


class _Message(msgspec.Struct, frozen=True, array_like=True, tag=True):
    pass


class Request(_Message, frozen=True):
    """A sender's. With an `open` come the peers of its stream that are still `connected`."""

    peer: bytes
    request: wire.Request
    connected: list[bytes] = []


class Unreadable(_Message, frozen=True):
    peer: bytes
    error: str


class Resume(_Message, frozen=True):
    """Take up a run from its folder in the state folder, or answer `Lost`."""

    run: str
    folder: str


class Waveforms(_Message, frozen=True):
    topics: frozenset[bytes]


class Fail(_Message, frozen=True):
    stream: str
    error: str


class Lease(_Message, frozen=True):
    """Answers a `Hello` or a `Report`, with its `sent_at`."""

    sent_at: float


class Stop(_Message, frozen=True):
    """Wind the streams down, and answer `Stopped`."""


class Quit(_Message, frozen=True):
    """Leave at once: another shard has the streams."""


class Hello(_Message, frozen=True):
    token: str
    host: str
    pid: int
    sent_at: float


class Reply(_Message, frozen=True):
    peer: bytes
    reply: wire.Reply


class Began(_Message, frozen=True):
    run: Run


class Preview(_Message, frozen=True):
    run: str
    waveform: Waveform


class Published(_Message, frozen=True):
    """`frame` is ready for subscribers, and brings the run's events of its kind to `count`."""

    run: str
    kind: str
    count: int
    frame: bytes


class Lost(_Message, frozen=True):
    run: str


class Report(_Message, frozen=True):
    sent_at: float
    snapshot: Snapshot


class Log(_Message, frozen=True):
    level: int
    text: str


class Stopped(_Message, frozen=True):
    pass


ToShard = Request | Unreadable | Resume | Waveforms | Fail | Lease | Stop | Quit
ToFront = Hello | Reply | Began | Published | Preview | Lost | Report | Log | Stopped

encode = msgspec.msgpack.Encoder().encode
decode_for_shard = msgspec.msgpack.Decoder(list[ToShard]).decode
# A shard's messages come after the count of the bytes that it has read.
decode_for_front = msgspec.msgpack.Decoder(tuple[int, list[ToFront]]).decode
