"""Reads a recording back as plain arrays, and makes the signals that the tests save."""

import numpy as np
import pytest

from streammlva.errors import InputError
from streammlva.recordings.reader import open_recording
from streammlva.recordings.summary import summarize


def signal(length, channels=2, seed=0):
    """Values that four decimals hold exactly."""
    return np.random.default_rng(seed).normal(size=(length, channels)).round(4)


def values(recording, channels=None, chunk_s=7.0):
    """The channels as one sensor, with NaN in its holes."""
    channels = range(len(recording.channels)) if channels is None else channels
    chunks = list(recording.chunks({"all": channels}, chunk_s))
    whole = np.full((chunks[-1].index + len(chunks[-1].samples), len(channels)), np.nan)
    end = 0
    for chunk in chunks:
        assert chunk.index >= end
        end = chunk.index + len(chunk.samples)
        whole[chunk.index : end] = chunk.samples
    return whole


def labels(recording):
    return [channel.label for channel in recording.channels]


def rates(recording):
    return [channel.rate_hz for channel in recording.channels]


def gaps(recording):
    return [(gap["time_s"], gap["duration_s"]) for gap in summarize(recording, {})["gaps"]]


def warnings(recording):
    return " | ".join(text for contents in recording.files.values() for text in contents.warnings)


def refusal(paths, **hints):
    with pytest.raises(InputError) as caught:
        values(open_recording(paths, **hints))
    assert "\n" not in str(caught.value)
    return str(caught.value)


def save_text(path, head, *columns, separator=","):
    """Each column is a sequence of cells, or an array of several columns."""
    blocks = [np.asarray(column).reshape(len(column), -1).astype(str) for column in columns]
    rows = (separator.join(row) for row in np.hstack(blocks))
    path.write_text("".join(f"{line}\n" for line in (*head.splitlines(), *rows)), encoding="utf-8")
    return path
