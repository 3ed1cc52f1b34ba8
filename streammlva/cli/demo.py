"""`streammlva demo`"""

import logging
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streammlva.cli.source import Reading, open_source
from streammlva.errors import InputError
from streammlva.examples import example

if TYPE_CHECKING:
    from streammlva.stream.events import Event
    from streammlva.stream.settings import Settings
    from streammlva.transport.subscriber import Subscriber

STREAM = "simulated pregnancy"
# The warm-up is played faster, since there is nothing to see before the first model.
_WARMUP_SPEEDUP = 4
# The sender waits for a daemon that is this far behind, so a slow machine still shows its rates.
_MAX_AHEAD_S = 4.0
_CHUNK_S = 0.05
# Time for an open page to learn that the stream has ended, before its server goes.
_LINGER_S = 1.0


def demo(
    view: Annotated[bool, typer.Option("--view", help="Also show it in a browser.")] = False,
    speed: Annotated[
        float,
        typer.Option(metavar="X", help="Times real time after the warm-up; 0: as fast as it goes."),
    ] = 2.0,
) -> None:
    """Find a fetal heartbeat, live, in a simulated recording."""
    from streammlva.monitor.daemon import running_daemon
    from streammlva.presets.fetal_ecg import FetalEcg
    from streammlva.transport.subscriber import Subscriber
    from streammlva.view.demo_score import score_demo
    from streammlva.view.terminal import show

    if not speed >= 0:
        raise InputError(f"--speed must be 0 or more, not {speed:g}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The daemon's log lines would break up the live display.
    logging.getLogger("streammlva").setLevel(logging.WARNING)
    stream = _DemoStream(example("pregnancy.edf"), FetalEcg().settings, speed)
    with ExitStack() as stack:
        daemon = stack.enter_context(running_daemon(stream.settings, workers=1))
        print("A simulated ECG of mother and fetus goes through the daemon (--preset fetal-ecg).")
        print(f"Samples in at {daemon.listen}, events out at {daemon.publish}", flush=True)
        subscriber = stack.enter_context(Subscriber(daemon.publish, STREAM))
        if view:
            _open_view(stack, daemon.publish)
        pool = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(stream.stopping.set)
        show(stream.receive(subscriber, pool.submit(stream.send, daemon.listen)))
        print(f"\n{score_demo(stream.events, example('pregnancy.truth.csv'))}\n")
        if view:
            time.sleep(_LINGER_S)
        else:
            print("To see the signals themselves, add --view.")
    print("For a recording of your own: streammlva replay FILE --preset fetal-ecg --out DIR")


class _DemoStream:
    """The two ends of the demo's stream, each for a thread of its own."""

    def __init__(self, recording: Path, settings: "Settings", speed: float) -> None:
        self._recording, self.settings, self._speed = recording, settings, speed
        self._processed_s = 0.0
        self.events: list[Event] = []
        self.stopping = threading.Event()

    def send(self, endpoint: str) -> None:
        from streammlva.transport.player import play
        from streammlva.transport.sender import Sender

        with (
            open_source(self._recording, Reading(), self.settings.preset) as source,
            Sender(endpoint, STREAM, rates=source.rates, labels=source.labels) as sender,
        ):
            started = time.monotonic()
            for sent_s in play(source.chunks(_CHUNK_S), source.rates, sender, speed=0):
                self.stopping.wait(started + self._due_s(sent_s) - time.monotonic())
                while sent_s > self._processed_s + _MAX_AHEAD_S and not self.stopping.is_set():
                    self.stopping.wait(0.01)
                if self.stopping.is_set():
                    return

    def receive(self, subscriber: "Subscriber", sending: Future[None]) -> Iterator["Event"]:
        from streammlva.stream.events import End

        event = None
        while not isinstance(event, End):
            if sending.done():
                sending.result()
            if event := subscriber.receive(0.2):
                self._processed_s = max(self._processed_s, event.time_s)
                self.events.append(event)
                yield event
        if event.error:
            raise InputError(f"the demo's stream failed: {event.error}")

    def _due_s(self, sent_s: float) -> float:
        warmup_s = min(sent_s, self.settings.warmup_s)
        paced_s = warmup_s / _WARMUP_SPEEDUP + sent_s - warmup_s
        return paced_s / self._speed if self._speed else 0.0


def _open_view(stack: ExitStack, endpoint: str) -> None:
    from streammlva.view.server import open_page, serving
    from streammlva.view.watch import Watch

    address = stack.enter_context(serving([stack.enter_context(Watch(endpoint))], 0))
    print(f"The live page is at {address}", flush=True)
    open_page(address)
