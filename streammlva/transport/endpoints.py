"""Where daemons and their clients meet."""

import ipaddress
import re
from typing import cast

import zmq

from streammlva.errors import InputError

_POLLIN = int(zmq.POLLIN)
_TCP = re.compile(r"tcp://(?P<host>\[[0-9A-Fa-f:.]+\]|[^\s:;/]+):(?P<port>\d{1,5}|\*)")


def parse_host(endpoint: str) -> str | None:
    """The host of a TCP endpoint, or None for an IPC one."""
    if re.fullmatch("ipc://.+", endpoint):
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


def readable(socket: zmq.Socket) -> bool:
    """Whether a message waits; several times cheaper than polling."""
    return bool(cast(int, socket.getsockopt(zmq.EVENTS)) & _POLLIN)


def bound(socket: zmq.Socket) -> str:
    """The endpoint that a socket listens on, with the port that it got."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
