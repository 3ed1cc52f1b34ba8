import tracemalloc

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streammlva import InputError
from streammlva.stream.events import End, Gap
from streammlva.transport import wire

seeded = settings(max_examples=400, derandomize=True, deadline=None, database=None)

SENSORS = {"a": wire.Sensor(100.0, ("x", "y"), ("mV", "mV")), "b": wire.Sensor(50.0)}
REQUESTS = [
    wire.Open("s", "bed", SENSORS, 3, ("c",)),
    wire.Samples("s", 0, "a", 5, 2, "int16", bytes(range(8)), 1.5),
    wire.Samples("s", 0, "b", 5, 1, "float32", b"\x01\x00\x80\x7f"),
    wire.Close("s", 1),
    wire.Ping("s", 2, 0.5),
]
GAP = Gap(stream="bed", time_s=1.0, sensor="a", duration_s=1.0, reason="lost")
PUBLICATIONS = [
    wire.Events("r", 0, [GAP]),
    wire.Tally("r", "bed", {"gap": 1}, None, End(stream="bed", time_s=2.0)),
    wire.Heartbeat(1, ["r"]),
]
anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=300)
    | st.binary(max_size=40),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=8), inner),
    max_leaves=6,
)


def read_as_the_daemon_does(frame):
    message = wire.decode_request(frame)
    if isinstance(message, wire.Open):
        message.check()
    elif isinstance(message, wire.Samples):
        message.check(SENSORS)
        assert message.chunk().samples.shape == (message.length, message.channels)


def assert_read_or_cleanly_refused(frame):
    for read in (read_as_the_daemon_does, wire.decode_reply, wire.decode_publication):
        try:
            read(frame)
        except InputError as error:
            assert "\n" not in str(error)
            assert len(str(error).encode()) < 2000


@seeded
@given(st.binary(max_size=200))
def test_random_bytes_are_refused_cleanly(payload):
    assert_read_or_cleanly_refused(payload)
    assert_read_or_cleanly_refused(b"MLVA\x01" + payload)


def test_damaged_messages_are_read_or_refused_cleanly():
    random = np.random.default_rng(0)
    for message in REQUESTS + PUBLICATIONS:
        frame = wire.encode(message)
        for length in range(len(frame)):
            with pytest.raises(InputError):
                wire.decode_request(frame[:length])
        for _ in range(2000):
            damaged = np.frombuffer(frame, np.uint8).copy()
            count = random.integers(1, 4)
            damaged[random.integers(5, len(frame), count)] = random.integers(0, 256, count)
            assert_read_or_cleanly_refused(damaged.tobytes())


@seeded
@given(st.sampled_from(REQUESTS), st.data())
def test_any_value_in_any_field_is_read_or_refused_cleanly(message, data):
    fields = msgspec.msgpack.decode(wire.encode(message)[5:])
    target = fields
    if "sensors" in fields and data.draw(st.booleans()):
        target = fields["sensors"]["a"]
    target[data.draw(st.sampled_from(sorted(target)))] = data.draw(anything)
    assert_read_or_cleanly_refused(b"MLVA\x01" + msgspec.msgpack.encode(fields))


@pytest.mark.parametrize("claim", [b"\xdd", b"\xdf", b"\xc6", b"\xdb"])
@pytest.mark.parametrize("field", [b"\xa8wait_for", b"\xa7sensors", b"\xa7unknown"])
def test_a_claimed_length_or_depth_allocates_nothing(claim, field):
    start = b"MLVA\x01\x82\xa4type\xa4open" + field
    tracemalloc.start()
    for rest in (claim + b"\xff\xff\xff\xff", b"\x91" * 100_000):
        with pytest.raises(InputError, match="malformed"):
            wire.decode_request(start + rest)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


def test_messages_survive_the_wire():
    assert [wire.decode_request(wire.encode(message)) for message in REQUESTS] == REQUESTS
    assert [wire.decode_publication(wire.encode(m)) for m in PUBLICATIONS] == PUBLICATIONS


def test_the_bytes_of_version_1_stay_as_documented():
    frame = b"MLVA\x01\x83\xa4type\xa5close\xa7session\xa1s\xa8sequence\x07"
    assert wire.encode(wire.Close("s", 7)) == frame
    assert REQUESTS[1].chunk().samples.tolist() == [[256, 770], [1284, 1798]]
    assert wire.topic("beat", "bed-1") == b"beat\0bed-1\0"
