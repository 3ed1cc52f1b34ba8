"""Where daemons and their clients meet."""

import contextlib
import ipaddress
import re
import socket as sockets
from typing import cast

import zmq

from streammlva.errors import InputError

# Far above a ward's connections, and the most that macOS grants.
_DESCRIPTORS = 10_240
_GREETING_S = 0.4
# ZMTP 3 (RFC 23): a peer that has read this much of our greeting sends all of its own.
_SIGNATURE_AND_VERSION, _MECHANISM = b"\xff" + bytes(8) + b"\x7f\x03", slice(12, 32)
_POLLIN = int(zmq.POLLIN)
_TCP = re.compile(r"tcp://(?P<host>\[[0-9A-Fa-f:.]+\]|[^\s:;/]+):(?P<port>\d{1,5}|\*)")


def parse_host(endpoint: str) -> str | None:
    """The host of a TCP endpoint, or None for an IPC one."""
    if re.fullmatch("ipc://.+", endpoint):
        if not (zmq.has("ipc") and hasattr(sockets, "AF_UNIX")):
            raise InputError(f"{endpoint} needs Unix sockets: on this system use tcp://HOST:PORT")
        return None
    match = _TCP.fullmatch(endpoint)
    if match is None or (match["port"] != "*" and int(match["port"]) > 65_535):
        raise InputError(f"{endpoint!r} is not an endpoint: write tcp://HOST:PORT or ipc://PATH")
    return match["host"].strip("[]")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def prepare(socket: zmq.Socket, endpoint: str) -> None:
    """Set what every socket needs before it binds or connects."""
    socket.linger = 0
    socket.ipv6 = ":" in (parse_host(endpoint) or "")
    # ZeroMQ's own heartbeats cut off a peer that is only slow; TCP's find one that is gone.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 10
    socket.tcp_keepalive_intvl = 5
    socket.tcp_keepalive_cnt = 3


def raise_descriptor_limit() -> None:
    """macOS starts a program with 256 file descriptors, and each stream takes several."""
    with contextlib.suppress(ImportError, ValueError, OSError):  # Windows has no such limit
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _DESCRIPTORS if hard == resource.RLIM_INFINITY else min(hard, _DESCRIPTORS)
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def mechanism_at(endpoint: str) -> str | None:
    """The security that ZeroMQ names there, such as "NULL" or "CURVE"; None if it does not answer.

    A port forwarder accepts even when nothing is behind it.
    """
    host = parse_host(endpoint)
    try:
        if host is None:
            probe = sockets.socket(sockets.AF_UNIX)
        else:
            probe = sockets.create_connection((host, int(endpoint.split(":")[-1])), _GREETING_S)
        with probe, probe.makefile("rb") as answer:
            if host is None:
                probe.settimeout(_GREETING_S)
                probe.connect(endpoint.removeprefix("ipc://"))
            probe.sendall(_SIGNATURE_AND_VERSION)
            greeting = answer.read(_MECHANISM.stop)
    except OSError:
        return None
    named = greeting[_MECHANISM].rstrip(b"\0").decode("ascii", "replace")
    return named if named and greeting[0] == 0xFF else None


def readable(socket: zmq.Socket) -> bool:
    """Whether a message waits; several times cheaper than polling."""
    return bool(cast(int, socket.getsockopt(zmq.EVENTS)) & _POLLIN)


def bound(socket: zmq.Socket) -> str:
    """The endpoint that a socket listens on, with the port that it got."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
