"""A real daemon process, clients to talk to it, and checks on what comes out."""

import contextlib
import signal
import socket
import subprocess
import sys
import time
import uuid

import msgspec
import numpy as np
import psutil
import zmq

from streammlva import Processor, Settings, Subscriber
from streammlva.offline.playback import find_runs
from tests.monitor.jobs import ROOT, wait_until
from tests.monitor.signals import RATE_HZ, RATES, samples
from tools.benchmarks._daemon import PROGRAM, DaemonProcess

# With no refits on drift, tests know when each fit is due. Those that need cleaning ask for it.
SETTINGS = Settings(
    window_s=0.2, hop_s=0.04, warmup_s=8, reference_s=8, refit_every_s=10, drift=False, picks=()
)
CONFIG = "window = 0.2\nhop = 0.04\nwarmup = 8\nreference = 8\nrefit-every = 10\ndrift = false"
CONFIG += "\npicks = []"
DEADLINE_S = 90


def offline(to_s, stream, sensors="ab", settings=SETTINGS):
    """What a processor makes of the same span with no daemon."""
    processor = Processor(dict.fromkeys(sensors, RATE_HZ), settings, stream=stream)
    events = [e for name in sensors for e in processor.push(name, samples(name, 0, to_s))]
    return events + processor.finish()


def replayed(folder, stream):
    (run,) = [run for run in find_runs(folder) if run.stream == stream]
    return [event for events in run.replay() for event in events]


def of(kind, events):
    return [event for event in events if event.kind == kind]


def table(events):
    return np.array(
        [
            [e.time_s, e.model, *e.common, *np.ravel([e.specific[k] for k in sorted(e.specific)])]
            for e in of("embedding", events)
        ]
    )


def assert_same_output(events, expected):
    assert len(table(expected))
    np.testing.assert_allclose(table(events), table(expected), atol=2e-3)
    assert of("gap", events) == of("gap", expected)
    for kind, fields in (("embedding", ["flags"]), ("model", ["time_s", "outcome", "message"])):
        got, wanted = (
            [[getattr(e, field) for field in fields] for e in of(kind, both)]
            for both in (events, expected)
        )
        assert got == wanted


def assert_accounted(events, sent):
    """Each sensor's samples are used or in a gap, and time never runs backwards."""
    last = of("status", events)[-1]
    for name, count in sent.items():
        lost = sum(gap.samples for gap in of("gap", events) if gap.sensor == name)
        assert last.sensors[name].samples_lost == lost
        assert last.sensors[name].samples_used + lost == count
    assert np.all(np.diff(table(events)[:, 0]) > 0)
    assert np.isfinite(table(events)).all()


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def run(*arguments):
    command = [*PROGRAM, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE_S)


def hear_ctrl_c():
    """For `preexec_fn`: a suite started in the background passes SIGINT on as ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextlib.contextmanager
def spawned(*command, **options):
    with subprocess.Popen(list(map(str, command)), preexec_fn=hear_ctrl_c, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def feeder(endpoint, stream, sensors, from_s, to_s, then="pass"):
    """A sender in a process of its own, which runs the code `then` before it closes."""
    code = (
        "from streammlva import Sender; from tests.monitor.signals import feed\n"
        f"with Sender({endpoint!r}, stream={stream!r}, rates={dict.fromkeys(sensors, RATE_HZ)}) "
        f"as sender: feed(sender, {from_s}, {to_s}, {sensors!r}); {then}"
    )
    pipe = subprocess.PIPE
    return spawned(sys.executable, "-c", code, cwd=ROOT, stdin=pipe, stdout=pipe)


class Monitor(DaemonProcess):
    """A recording daemon process with the small settings."""

    def __init__(self, folder, *flags, config=CONFIG, **options):
        self.record, settings = folder / "record", folder / "settings.toml"
        settings.write_text(config)
        own = ["--config", settings, "--workers", 1, "--record", self.record]
        super().__init__(folder, *own, *flags, **options)

    def worker(self):
        return wait_until(self.workers)[0]


class Watcher(Subscriber):
    """A subscriber that keeps what it has seen."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.seen = []

    def join(self):
        """Return once every daemon has heard of this subscriber."""
        while not all(self.connected.values()):
            self.seen += filter(None, [self.receive(0.01)])
        return self

    def until(self, condition):
        deadline = time.monotonic() + DEADLINE_S
        while event := self.receive(deadline - time.monotonic()):
            self.seen.append(event)
            if condition(event):
                return event
            assert time.monotonic() < deadline, self.seen[-3:]
        raise AssertionError(f"nothing came after {self.seen[-3:]}")

    def to_the_end(self):
        self.until(lambda event: event.kind == "end")
        return self.seen


class RawSender:
    """Sends whatever it is told to. It knows the wire format, and none of the package's code."""

    def __init__(self, endpoint):
        self.session = uuid.uuid4().hex
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger, self.socket.rcvtimeo = 0, DEADLINE_S * 1000
        self.socket.connect(endpoint)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def tell(self, kind, **fields):
        message = {"type": kind, "session": self.session, **fields}
        self.socket.send(b"MLVA\x01" + msgspec.msgpack.encode(message))

    def open(self, stream, rates=RATES, **fields):
        sensors = {name: {"rate_hz": rate_hz} for name, rate_hz in rates.items()}
        self.tell("open", stream=stream, sensors=sensors, **fields)

    def samples(self, sequence, sensor, index, values):
        shape = {"channels": values.shape[1], "dtype": "float64", "data": values.tobytes()}
        self.tell("samples", sequence=sequence, sensor=sensor, index=index, **shape)

    def hear(self, kind=None):
        """The next reply, or the next of this type."""
        while kind not in ((reply := msgspec.msgpack.decode(self.socket.recv()[5:]))["type"], None):
            pass
        return reply


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
