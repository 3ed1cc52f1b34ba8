import socket
from contextlib import ExitStack

import pytest

from streammlva import Sender
from streammlva.monitor.daemon import running_daemon
from streammlva.transport.keys import key_paths, write_key_pair
from streammlva.view import server, watch
from streammlva.view.server import serving
from streammlva.view.watch import Watch
from tests.monitor.harness import SETTINGS, free_endpoint, run
from tests.monitor.jobs import wait_until
from tests.monitor.signals import RATES, feed
from tests.view.viewer import request, updates, viewing


@pytest.fixture(scope="module")
def address():
    with Watch(free_endpoint()) as idle, serving([idle], 0) as address:
        yield address


@pytest.mark.parametrize(
    ("path", "headers", "expected"),
    [
        ("/", {}, 200),
        ("/updates", {"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
        ("/", {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "document"}, 200),
        ("/", {"Host": "elsewhere.invalid"}, 403),
        ("/updates", {"Host": "127.0.0.1.elsewhere.invalid"}, 403),
        ("/updates", {"Origin": "http://elsewhere.invalid"}, 403),
        ("/updates", {"Origin": "http://127.0.0.1:1"}, 403),
        ("/updates", {"Origin": "null"}, 403),
        ("/updates", {"Sec_Fetch_Site": "same-site"}, 403),
        ("/", {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "iframe"}, 403),
        ("/../server.py", {}, 404),
        ("/updates?taken=many", {}, 400),
        ("/updates?stream=unknown&daemon=7", {}, 200),
    ],
)
def test_only_its_own_page_is_answered(address, path, headers, expected):
    status, answered, _ = request(address, path, **headers)
    assert status == expected
    assert answered["Content-Security-Policy"] == "frame-ancestors 'none'"
    assert "Access-Control-Allow-Origin" not in answered


def test_a_taken_port_is_refused_if_named_and_avoided_if_not(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = run("view", "--no-open", "--from", free_endpoint(), "--port", port)
        monkeypatch.setattr(server, "DEFAULT_PORT", port)
        with serving([]) as address:
            assert request(address)[0] == 200
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "choose another --port" in result.stderr


def test_a_daemon_makes_waveforms_only_for_the_stream_on_screen(monkeypatch):
    with ExitStack() as stack:
        daemon = stack.enter_context(running_daemon(SETTINGS, workers=1))
        senders = {
            name: stack.enter_context(Sender(daemon.listen, name, rates=RATES)) for name in "xy"
        }
        address = stack.enter_context(serving([stack.enter_context(Watch(daemon.publish))], 0))

        def wanted():
            return [name for name in senders if daemon._publisher.wants("waveform", name)]

        for sender in senders.values():
            feed(sender, 0, 1)
        wait_until(lambda: len(updates(address)["streams"]) == 2 and wanted() == [])
        wait_until(lambda: updates(address, stream="y")["detail"]["feed"] and wanted() == ["y"])
        feed(senders["y"], 1, 12)

        def kinds():
            return {
                item["kind"] for item in updates(address, stream="y")["detail"]["feed"]["items"]
            }

        wait_until(lambda: kinds() == {"model", "embedding", "waveform"})
        monkeypatch.setattr(watch, "_WANTED_S", 0.0)
        wait_until(lambda: wanted() == [])


def test_it_takes_keys_and_keeps_two_daemons_streams_apart(tmp_path):
    for name in ("daemon", "client", "stranger"):
        write_key_pair(*key_paths(tmp_path, name))
    key, public = tmp_path / "client.key_secret", tmp_path / "daemon.key"
    locked = {"key": tmp_path / "daemon.key_secret", "allow": [tmp_path / "client.key"]}
    with ExitStack() as stack:
        flags = ["--server-key", public]
        for _ in range(2):
            daemon = stack.enter_context(running_daemon(SETTINGS, workers=1, **locked))
            sender = Sender(daemon.listen, "bed", rates=RATES, key=key, server_key=public)
            feed(stack.enter_context(sender), 0, 1)
            flags += ["--from", daemon.publish]
        process, address = stack.enter_context(viewing(*flags, "--key", key))
        wait_until(lambda: len(updates(address)["streams"]) == 2)
        streams = updates(address)["streams"]
        assert [(s["daemon"], s["name"]) for s in streams] == [(0, "bed"), (1, "bed")]
        process.terminate()
        assert process.wait() == 0
        stranger = tmp_path / "stranger.key_secret"
        refused = run("view", "--no-open", "--port", 0, *flags, "--key", stranger)
    assert refused.returncode == 2
    assert "does not allow this key" in refused.stderr.splitlines()[-1]
