"""Scenes with real LSL outlets. liblsl multicasts and binds every interface, so this runs as a
program of its own, and only in a network namespace that has nothing but loopback."""

import fcntl
import json
import shutil
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager

import numpy as np

from streammlva import Settings, Subscriber
from streammlva.monitor.daemon import running_daemon
from streammlva.offline.playback import find_runs
from streammlva.transport.lsl import find
from streammlva.transport.lsl_markers import MarkerInlet

ISOLATED = ["unshare", "--map-root-user", "--net"]
BRIDGE = [sys.executable, "-m", "streammlva", "lsl"]
SETTINGS = Settings(window_s=0.2, hop_s=0.04, warmup_s=8)
UNCLEANED = Settings(window_s=0.2, hop_s=0.04, warmup_s=8, picks=())
DEADLINE_S = 90
SIOCSIFFLAGS, UP_AND_RUNNING = 0x8914, 0x41


def can_isolate():
    return bool(shutil.which("unshare")) and not subprocess.run([*ISOLATED, "true"]).returncode


def bring_up_loopback():
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("refusing to start LSL beside a real network interface")
    with socket.socket() as handle:
        fcntl.ioctl(handle, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", UP_AND_RUNNING))


def outlet(name, labels, rate_hz, kind="double64", source_id=""):
    import pylsl

    info = pylsl.StreamInfo(name, "ExG", len(labels), rate_hz, kind, source_id)
    channels = info.desc().append_child("channels")
    for label in labels:
        channel = channels.append_child("channel").append_child_value("label", label)
        channel.append_child_value("unit", "microvolts")
    return pylsl.StreamOutlet(info)


@contextmanager
def bridged(folder, outlets, *flags):
    """Gives the bridge, once it has subscribed, and the list that its stream's events fill."""
    with (
        running_daemon(UNCLEANED, record=folder, workers=1) as daemon,
        Subscriber(daemon.publish, until_end=True) as subscriber,
        subprocess.Popen([*BRIDGE, *flags, "--to", daemon.listen]) as bridge,
    ):
        events = []
        listener = threading.Thread(target=lambda: [events.append(e) for e in subscriber])
        listener.start()
        try:
            assert all(own.wait_for_consumers(DEADLINE_S) for own in outlets)
            yield bridge, events
            bridge.wait(DEADLINE_S)
            listener.join(DEADLINE_S)
        finally:
            bridge.kill()


def wait_for_samples(events, counts):
    deadline = time.monotonic() + DEADLINE_S
    while time.monotonic() < deadline:
        statuses = [event for event in list(events) if event.kind == "status"]
        if statuses and all(statuses[-1].sensors[k].samples_in >= n for k, n in counts.items()):
            return
        time.sleep(0.05)
    raise TimeoutError(statuses[-1:])


def wave(times_s, channels):
    noise = np.random.default_rng(channels).normal(size=(len(times_s), channels))
    return np.sin(8 * times_s[:, None] + np.arange(channels)) + noise / 10


def push(own, times_s, channels):
    for time_s, row in zip(times_s, wave(times_s, channels), strict=True):
        own.push_sample(row.tolist(), time_s)


def outcome(folder, bridge, events):
    (run,) = find_runs(folder)
    firsts = {chunk.sensor: chunk for chunk in reversed(list(run.chunks()))}
    return {
        "exit": bridge.returncode,
        "embeddings": sum(event.kind == "embedding" for event in events),
        "gaps": [[e.sensor, e.time_s, e.duration_s] for e in events if e.kind == "gap"],
        "rates": run.rates,
        "labels": run.labels,
        "stamps": {name: chunk.time_s for name, chunk in firsts.items()},
        "values": {name: chunk.samples[0].tolist() for name, chunk in firsts.items()},
    }


def two_streams(folder):
    """Each is a sensor; the bridge is stopped by Ctrl-C."""
    amp, belt = outlet("Amp", ["I", "II"], 200), outlet("Belt", ["strain"], 100, source_id="b7")
    with bridged(folder, [amp, belt], "amp", "b7") as (bridge, events):
        for second in range(12):
            push(amp, 1000 + second + np.arange(200) / 200, 2)
            push(belt, 1000.5 + second + np.arange(100) / 100, 1)
        wait_for_samples(events, {"amp": 2400, "b7": 1200})
        bridge.send_signal(signal.SIGINT)
    return outcome(folder, bridge, events)


def one_stream(folder):
    """Its channels are split into sensors; it loses two seconds, and later goes away."""
    outlets = [outlet("Amp", ["chest", "belly 1", "belly 2"], 100)]
    flags = ["--sensor", "a=Amp:chest", "--sensor", "b=Amp:belly*", "--wait", "2"]
    with bridged(folder, outlets, *flags) as (bridge, events):
        push(outlets[0], 1000 + np.r_[0:1000, 1200:1500] / 100, 3)
        wait_for_samples(events, {"a": 1300, "b": 1300})
        outlets.clear()
    return outcome(folder, bridge, events)


def restart(folder):
    """An outlet with pylsl's made-up id restarts, while another of its name runs beside it."""
    outlets = [
        outlet("Amp", ["x", "y"], 100, source_id=source_id)
        for source_id in ("-1234567890123456789", "2234567890123456789")
    ]
    namesake = outlets.pop()
    name = f"-1234567890123456789@{socket.gethostname()}"
    flags = ["--sensor", f"a={name}:x", "--sensor", f"b={name}:y"]
    with bridged(folder, outlets, *flags) as (bridge, events):
        push(outlets[0], 1000 + np.arange(500) / 100, 2)
        wait_for_samples(events, {"a": 500})
        outlets[0] = None
        time.sleep(2)
        outlets[0] = outlet("Amp", ["x", "y"], 100, source_id="3234567890123456789")
        assert outlets[0].wait_for_consumers(DEADLINE_S)
        assert not namesake.have_consumers()
        push(outlets[0], 1008 + np.arange(700) / 100, 2)
        wait_for_samples(events, {"a": 1500})
        bridge.terminate()
    return outcome(folder, bridge, events)


def markers_and_outlets(folder):
    """Cues go in beside an amplifier, and a real inlet takes what `subscribe --lsl` gives."""
    import pylsl

    amp, cues = outlet("Amp", ["Fp1", "EOG"], 200), outlet("Cues", ["cue"], 0, "string")
    flags = ["Amp", "--markers", "Cues", "--sensor", "eeg=Fp1", "--sensor", "eog=EOG"]
    with (
        running_daemon(SETTINGS, workers=1) as daemon,
        subprocess.Popen([*BRIDGE[:-1], "subscribe", "--lsl", "--from", daemon.publish]) as out,
        subprocess.Popen([*BRIDGE, *flags, "--to", daemon.listen]) as bridge,
    ):
        try:
            assert all(own.wait_for_consumers(DEADLINE_S) for own in (amp, cues))
            origin_s, sent = pylsl.local_clock() - 11, 0
            inlets, got, deadline = {}, {}, time.monotonic() + DEADLINE_S
            resolver = pylsl.ContinuousResolver()
            parts = ("markers", "codes", "embedding", "eeg-residual")
            while not all(len(got.get(part, ())) > 10 for part in parts):
                assert time.monotonic() < deadline, got.keys()
                due = int((pylsl.local_clock() - origin_s) * 200)
                for number in range(sent, due):
                    # Nothing explains the spikes, so they stay in the residual and show its time.
                    time_s, spike = origin_s + number / 200, 9.0 * (number % 47 == 0)
                    noise = np.random.default_rng(number).normal(size=2) / 10
                    amp.push_sample((np.sin(number / 25) + noise + [spike, 0]).tolist(), time_s)
                    if spike:
                        cues.push_sample([f"=é {number}"], time_s)
                sent = due
                time.sleep(0.05)
                for info in resolver.results():
                    if (part := info.name().removeprefix("default-")) in {*parts} - {*inlets}:
                        inlets[part] = pylsl.StreamInlet(info)
                for part, inlet in inlets.items():
                    rows, stamps = inlet.pull_chunk()
                    pairs = [[t - origin_s, *row] for t, row in zip(stamps, rows, strict=True)]
                    spikes = [pair for pair in pairs if part != "eeg-residual" or pair[1] > 5]
                    got.setdefault(part, []).extend(spikes)
            infos = {part: inlet.info() for part, inlet in inlets.items()}
            described = {k: [i.nominal_srate(), i.get_channel_labels()] for k, i in infos.items()}
        finally:
            bridge.kill()
            out.kill()
    units = infos["eeg-residual"].get_channel_units()
    return {"got": got, "described": described, "units": units}


def undecodable(_):
    cues, labels = outlet("Cues", ["cue"], 0, "string"), []
    with closing(MarkerInlet("Cues", find(["Cues"], DEADLINE_S)[0]["Cues"], DEADLINE_S)) as inlet:
        cues.push_chunk([[b"one"], [b"caf\xe9"], [b"three"]])
        deadline = time.monotonic() + DEADLINE_S
        while len(labels) < 3 and time.monotonic() < deadline:
            time.sleep(0.1)
            labels += [label for _, label in inlet.pull()]
    return labels


def refusals(_):
    outlets = [outlet("Cues", ["cue"], 0, "string"), outlet("Clicks", ["x", "y"], 0)]
    runs = {
        " ".join(flags): subprocess.run([*BRIDGE, *flags], capture_output=True, text=True)
        for flags in ([], ["Cues"], ["Clicks"], ["ExG"], ["Amp", "--wait", "1"])
    }
    outlets.clear()
    return {flags: [run.returncode, run.stdout, run.stderr] for flags, run in runs.items()}


if __name__ == "__main__":
    from pathlib import Path

    # The bridge would inherit an ignored SIGINT, as in a background run, but not a handler.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    bring_up_loopback()
    print(json.dumps(globals()[sys.argv[1]](Path(sys.argv[2]))))
