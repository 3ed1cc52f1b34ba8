import asyncio
import stat
import threading

import pytest
import zmq

from streammlva import InputError, Sender, Subscriber
from streammlva.cli.app import run
from streammlva.monitor.daemon import ANY_PORT, Daemon, running_daemon
from streammlva.transport import endpoints
from streammlva.transport.server import Server
from tests.monitor.harness import SETTINGS, Watcher, assert_same_output, offline
from tests.monitor.signals import RATES, feed


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    assert run(["keygen", "daemon", "client", "stranger", "--out", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def locked(keys):
    options = {"key": keys / "daemon.key_secret", "allow": [keys / "client.key"]}
    with running_daemon(SETTINGS, workers=1, **options) as daemon:
        yield daemon


def holding(keys, own, server="daemon"):
    return {"key": keys / f"{own}.key_secret", "server_key": keys / f"{server}.key"} if own else {}


def test_the_right_key_works_on_both_sockets(locked, keys):
    with Watcher(locked.publish, "in", **holding(keys, "client")) as watcher:
        watcher.join()
        with Sender(locked.listen, "in", rates=RATES, **holding(keys, "client")) as sender:
            feed(sender, 0, 12)
        assert_same_output(watcher.to_the_end(), offline(12, "in"))


@pytest.mark.parametrize(
    ("own", "server", "reason"),
    [
        ("stranger", "daemon", "does not allow this key"),
        (None, None, "asks for keys"),
        ("client", "stranger", "check the server key"),
    ],
)
def test_a_wrong_key_and_no_key_are_turned_away_on_both_sockets(locked, keys, own, server, reason):
    given = holding(keys, own, server)
    with (
        pytest.raises(InputError, match=reason),
        Sender(locked.listen, "out", rates=RATES, **given) as sender,
    ):
        feed(sender, 0, 1)
    with Subscriber(locked.publish, timeout_s=60, **given) as subscriber:
        with pytest.raises(InputError, match=reason):
            subscriber.receive()
        assert not any(subscriber.connected.values())
    with Watcher(locked.publish, "out", **holding(keys, "client")) as watcher:
        assert not watcher.join().seen


def test_keys_need_no_event_loop(keys, monkeypatch):
    # The loop of Windows cannot watch ZeroMQ's sockets.
    monkeypatch.setattr(asyncio.SelectorEventLoop, "add_reader", None)
    server = Server(keys / "daemon.key_secret", [keys / "client.key"])
    try:
        socket = server.bind(zmq.ROUTER, ANY_PORT, {})
        sender = Sender(endpoints.bound(socket), rates=RATES, **holding(keys, "client"))
        assert socket.poll(60_000)
        sender.__exit__(KeyboardInterrupt)
    finally:
        server.close()


def test_no_key_gets_in_when_the_authenticator_is_gone(keys, monkeypatch):
    gone = threading.Event()
    monkeypatch.setattr(Server, "_authenticate", lambda _, handler: (handler.close(), gone.set()))
    server = Server(keys / "daemon.key_secret", [keys / "client.key"])
    try:
        gone.wait()
        socket = server.bind(zmq.ROUTER, ANY_PORT, {})
        with (
            pytest.raises(InputError, match="hangs up"),
            Sender(endpoints.bound(socket), rates=RATES, **holding(keys, "stranger")) as sender,
        ):
            feed(sender, 0, 1)
        assert not socket.poll(0)
    finally:
        server.close()


def test_secret_keys_are_private_and_never_overwritten(keys, capsys):
    secret = keys / "daemon.key_secret"
    before = secret.read_text()
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert "secret" not in (keys / "daemon.key").read_text()
    assert run(["keygen", "daemon", "--out", str(keys)]) == 2
    assert "exists" in capsys.readouterr().err
    assert secret.read_text() == before


def test_keys_that_would_let_in_everyone_or_no_one_are_refused(keys, tmp_path):
    secret, public = keys / "daemon.key_secret", keys / "client.key"
    (tmp_path / "text.txt").write_text("not a key")
    for options, reason in [
        ({"key": secret}, "no client would be let in"),
        ({"key": secret, "allow": [tmp_path]}, "no client would be let in"),
        ({"allow": [public]}, "needs the daemon's own key"),
        ({"key": public, "allow": [public]}, "only a public key"),
        ({"key": secret, "allow": [tmp_path / "text.txt"]}, "not a key file"),
        ({"key": tmp_path / "absent", "allow": [public]}, "no key file"),
    ]:
        with pytest.raises(InputError, match=reason):
            Daemon(**options)


@pytest.mark.parametrize(
    "options", [{"listen": "tcp://0.0.0.0:*"}, {"publish": "tcp://*:*"}, {"metrics": "0.0.0.0:0"}]
)
def test_binding_beyond_loopback_needs_keys_or_insecure(options):
    with pytest.raises(InputError, match="--insecure"):
        Daemon(**options)
