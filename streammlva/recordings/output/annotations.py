"""Beats as WFDB annotation files, which PhysioNet's tools score and draw."""

from array import array
from pathlib import Path

import numpy as np

from streammlva.stream.events import Beat

RECORD = "beats"
# The Computing in Cardiology 2013 challenge named its fetal annotations so.
EXTENSIONS = {"fetal": "fqrs", "maternal": "mqrs"}
_END_OF_FILE = b"\0\0"


class BeatAnnotations:
    """Sample numbers count at `rate_hz` from the recording's start."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._samples = {source: array("q") for source in EXTENSIONS}

    def add(self, beat: Beat) -> None:
        self._samples[beat.source].append(max(0, round(beat.time_s * self._rate_hz)))

    def write(self, folder: Path) -> None:
        import wfdb

        for source, samples in self._samples.items():
            if not samples:  # wfdb reads an empty file, but will not write one
                (folder / f"{RECORD}.{EXTENSIONS[source]}").write_bytes(_END_OF_FILE)
                continue
            wfdb.wrann(
                RECORD,
                EXTENSIONS[source],
                np.sort(samples),
                symbol=["N"] * len(samples),
                fs=self._rate_hz,
                write_dir=str(folder),
            )
