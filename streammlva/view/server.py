"""Serves the live page on loopback, and refuses requests from other origins.

The page polls, so nothing queues up for a slow browser, and the page can detect a lost server.
"""

import os
import re
import socketserver
import sys
import threading
import webbrowser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl

import msgspec

from streammlva.errors import InputError
from streammlva.view.document import DISCLAIMER, document, static
from streammlva.view.updates import UpdateRequest, answer
from streammlva.view.watch import Watch

DEFAULT_PORT = 5557
# Any port, since an SSH tunnel may bring the page to another one.
_OWN_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    # On Windows this option would let two views share one port.
    allow_reuse_address = sys.platform != "win32"

    def __init__(self, port: int, watches: Sequence[Watch]) -> None:
        self.watches = watches
        self.closed = False
        body = static("live.html").format(disclaimer=DISCLAIMER)
        self.page = document("streammlva", body, "overview.js", "stream.js", "live.js")
        super().__init__(("127.0.0.1", port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    timeout = 30
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if self.server.closed:
            self.close_connection = True
        elif not self._is_own(path):
            self._refuse(HTTPStatus.FORBIDDEN, "only this machine's own view page is served")
        elif path == "/":
            self._send(HTTPStatus.OK, "text/html", self.server.page)
        elif path == "/updates":
            self._update(query)
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "the page is at /")

    def _is_own(self, path: str) -> bool:
        """Whether the request comes from our own page. The Host check stops DNS rebinding."""
        host, site = self.headers.get("Host", ""), self.headers.get("Sec-Fetch-Site", "none")
        # A link may open the page in a tab of its own, where the linking page cannot read it.
        linked = path == "/" and self.headers.get("Sec-Fetch-Dest") == "document"
        return (
            _OWN_HOST.fullmatch(host) is not None
            and self.headers.get("Origin", f"http://{host}") == f"http://{host}"
            and (site in ("none", "same-origin") or linked)
        )

    def _update(self, query: str) -> None:
        try:
            request = msgspec.convert(dict(parse_qsl(query)), UpdateRequest, strict=False)
        except msgspec.DecodeError as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        else:
            self._send(HTTPStatus.OK, "application/json", answer(self.server.watches, request))

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(status, "text/plain", f"{reason}\n".encode())

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (own | _HEADERS).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing: a page polls several times a second."""


@contextmanager
def serving(watches: Sequence[Watch], port: int | None = None) -> Iterator[str]:
    """Gives the page's address. With no port: the default one if it is free, else any."""
    with _bind(watches, port) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True)
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}/"
        finally:
            server.closed = True
            server.shutdown()
            thread.join()


def _bind(watches: Sequence[Watch], port: int | None) -> _Server:
    try:
        return _Server(DEFAULT_PORT if port is None else port, watches)
    except OSError as error:
        if port is None:
            return _bind(watches, 0)
        raise InputError(
            f"cannot serve the page on port {port}: {error.strerror}; choose another --port"
        ) from None


def open_page(address: str) -> None:
    """Opens the page in the user's browser, where there is one."""
    # With no desktop, Python would start a text browser on top of our own output.
    has_desktop = sys.platform in ("darwin", "win32") or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    )
    if has_desktop:
        # A browser named by BROWSER is waited for until it exits.
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
