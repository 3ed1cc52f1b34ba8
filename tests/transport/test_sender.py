import socket

import numpy as np
import pytest

from streammlva import InputError, Sender, Subscriber
from streammlva.clocks.chunk import Chunk
from streammlva.monitor.daemon import running_daemon
from streammlva.transport.player import looped
from tests.monitor.harness import SETTINGS, Watcher, assert_same_output, offline
from tests.monitor.signals import RATES, feed, samples


@pytest.fixture
def nobody(tmp_path):
    """An endpoint on which no daemon listens."""
    return f"ipc://{tmp_path}/nobody"


@pytest.fixture(scope="module")
def daemon():
    with running_daemon(SETTINGS, workers=1) as running:
        yield running


@pytest.mark.parametrize(
    ("sensor", "values", "options", "reason"),
    [
        ("c", [1.0], {}, "not declared"),
        ("a", ["x"], {}, "real numbers"),
        ("a", [[1.0], [1.0, 2.0]], {}, "different lengths"),
        ("a", np.zeros((2, 2, 2)), {}, "shaped"),
        ("a", np.zeros((4, 2)), {}, "had 1 channels and now has 2"),
        ("b", np.zeros((1, 20_000)), {}, "values a second"),
        ("a", [1.0], {"index": -1}, "index"),
        ("a", [1.0], {"time_s": np.nan}, "time stamp"),
    ],
)
def test_a_bad_chunk_is_refused_at_once_and_harms_nothing(daemon, sensor, values, options, reason):
    with Watcher(daemon.publish, reason) as watcher:
        watcher.join()
        with Sender(daemon.listen, reason, rates=RATES) as sender:
            sender.send("a", [0.5])
            with pytest.raises(InputError, match=reason):
                sender.send(sensor, values, **options)
            sender.send("a", [0.5])
        *_, status, _ = watcher.to_the_end()
    assert (status.sensors["a"].samples_in, status.sensors["b"].samples_in) == (2, 0)


def test_the_caller_may_reuse_its_array_and_send_any_layout(daemon):
    with Watcher(daemon.publish, "reused") as watcher:
        watcher.join()
        with Sender(daemon.listen, "reused", rates=RATES) as sender:
            buffer = np.empty(400, ">f8")[::2]
            for second in range(12):
                for name in RATES:
                    buffer[:] = samples(name, second, second + 1)[:, 0]
                    sender.send(name, buffer)
                    sender.send(name, [])
        assert_same_output(watcher.to_the_end(), offline(12, "reused"))


def test_a_full_buffer_blocks_until_the_timeout(nobody):
    with (
        pytest.raises(TimeoutError, match="start `streammlva monitor`"),
        Sender(nobody, rates=RATES, buffer_s=1, timeout_s=0.2) as sender,
    ):
        feed(sender, 0, 60)
        pytest.fail("a minute of signal went into a buffer of one second")


def test_a_subscriber_can_give_up_on_a_daemon(nobody):
    with Subscriber(nobody, timeout_s=0.2) as subscriber, pytest.raises(TimeoutError):
        next(subscriber)


def test_swapped_endpoints_are_explained(daemon):
    with (
        pytest.raises(InputError, match="senders use the --listen"),
        Sender(daemon.publish, rates=RATES) as sender,
    ):
        feed(sender, 0, 1)
    with (
        pytest.raises(InputError, match="subscribers the --publish"),
        Subscriber(daemon.listen, timeout_s=60) as subscriber,
    ):
        next(subscriber)


def test_a_sender_outwaits_a_port_forwarder_with_nothing_behind_it():
    with socket.create_server(("127.0.0.1", 0)) as forwarder:
        endpoint = f"tcp://127.0.0.1:{forwarder.getsockname()[1]}"
        sender = Sender(endpoint, rates=RATES)
        feed(sender, 0, 1)
        forwarder.settimeout(20)
        for _ in range(40):
            forwarder.accept()[0].close()
    with running_daemon(SETTINGS, listen=endpoint, workers=1):
        sender.close()
    assert "1 s of signal" in sender.stream_error


@pytest.mark.parametrize("endpoint", ["5555", "localhost:5555", "tcp://127.0.0.1:99999"])
def test_a_bad_endpoint_is_named(endpoint):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        Sender(endpoint, rates=RATES)


def test_a_loop_continues_counts_and_stamps():
    once = [Chunk("fast", np.zeros((20, 1)), 0, 7.0), Chunk("slow", np.zeros((4, 1)), 0, 7.0)]
    chunks = looped(lambda: once, {"fast": 10, "slow": 2})
    heads = [(chunk.index, chunk.time_s) for chunk, _ in zip(chunks, range(6), strict=False)]
    assert heads == [(0, 7), (0, 7), (20, 9), (4, 9), (40, 11), (8, 11)]
