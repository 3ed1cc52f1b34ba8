"""`streammlva view`"""

import logging
import signal
import threading
import time
from contextlib import ExitStack
from typing import Annotated

import typer

from streammlva.cli.clients import PUBLISH_ENDPOINT, From, Key, ServerKeys, Streams

logger = logging.getLogger(__name__)

_CHECK_EVERY_S = 0.2


def view(
    endpoints: From = None,
    stream: Streams = None,
    port: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=65_535,
            help="The page's port on 127.0.0.1; 0: any. [default: 5557, or any if that is taken]",
        ),
    ] = None,
    no_open: Annotated[bool, typer.Option("--no-open", help="Do not open a browser.")] = False,
    key: Key = None,
    server_key: ServerKeys = None,
) -> None:
    """Show a daemon's streams live in a browser. Ctrl-C or SIGTERM stops it."""
    from streammlva.transport.subscriber import one_key_each
    from streammlva.view.server import open_page, serving
    from streammlva.view.watch import Watch

    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    endpoints = endpoints or [PUBLISH_ENDPOINT]
    keys = dict(zip(endpoints, one_key_each(server_key, endpoints), strict=True))
    with ExitStack() as stack:
        watches = [
            stack.enter_context(Watch(endpoint, stream or (), key, public))
            for endpoint, public in keys.items()
        ]
        address = stack.enter_context(serving(watches, port))
        print(address, flush=True)
        logger.info("showing %s at %s; Ctrl-C stops", ", ".join(keys), address)
        if not no_open:
            open_page(address)
        while not stopping.is_set():
            time.sleep(_CHECK_EVERY_S)
            for watch in watches:
                if not watch.alive:
                    raise watch.failure or typer.Exit(1)
