"""Small recordings, and settings under which they replay in a moment."""

import numpy as np

from streammlva.cli.app import run

RATE_HZ = 100
SENSORS = ["--sensor", "left=left_*", "--sensor", "right=right_*"]
SETTINGS = ["--window", "0.2", "--hop", "0.05", "--warmup", "8", "--reference", "8"]
# Cleaning takes most of a replay's time.
UNCLEANED = ["--picks", ""]


def samples(length_s, seed=0):
    times_s = np.arange(round(length_s * RATE_HZ)) / RATE_HZ
    common = 2 * np.pi * 1.1 * times_s
    columns = [
        wave(common) + 0.3 * np.sin(2 * np.pi * own_hz * times_s)
        for own_hz in (2.7, 3.9)
        for wave in (np.sin, np.cos)
    ]
    noise = 0.02 * np.random.default_rng(seed).standard_normal((len(times_s), 4))
    return np.column_stack([times_s, np.transpose(columns) + noise])


def record(path, length_s=15, seed=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    header = "time_s,left_x,left_y,right_x,right_y"
    np.savetxt(path, samples(length_s, seed), "%.5f", ",", header=header, comments="")
    return path


def command(*arguments):
    return run([str(argument) for argument in arguments])


def replay(*arguments):
    return command("replay", *SENSORS, *SETTINGS, "--no-report", *arguments)


def contents(folder):
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
