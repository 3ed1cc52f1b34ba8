"""The residual waveform as EDF. Its scale is known only at the end, so samples wait on disk."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from streammlva.recordings.output.edf import write_edf
from streammlva.recordings.output.spool import Spool
from streammlva.recordings.reader import assemble
from streammlva.recordings.track import Annotation, Block, Contents, Start, Track
from streammlva.stream.events import Waveform

log = logging.getLogger(__name__)


class ResidualEdf:
    """Sample 0 is at stream time 0, so the file lines up with the recording it came from."""

    def __init__(
        self,
        new_file: Callable[[], IO[bytes]],
        labels: Mapping[str, Sequence[str]],
        units: Mapping[str, Sequence[str]],
        start: Start | None,
        spans: Sequence[Annotation],
    ) -> None:
        self._new_file, self._labels, self._units = new_file, labels, units
        self._start, self._spans = start, spans
        self._sensors: dict[str, tuple[Spool, Track]] = {}

    def add(self, waveform: Waveform) -> None:
        name, count = waveform.sensor, len(waveform.residual)
        if name not in self._sensors:
            spool = Spool(self._new_file(), count)
            track = Track(
                labels=list(self._labels.get(name) or (f"{name}_{k + 1}" for k in range(count))),
                units=list(self._units.get(name) or [""] * count),
                rate_hz=waveform.rate_hz,
                length=0,
                read=spool.read,
                start=self._start,
                group=name,
            )
            self._sensors[name] = spool, track
        spool, track = self._sensors[name]
        spool.add(Block(round(waveform.time_s * track.rate_hz), np.transpose(waveform.residual)))
        track.length = spool.length

    def write(self, path: Path) -> None:
        if not (tracks := [track for _, track in self._sensors.values() if track.length]):
            log.warning("no window was projected, so there is no %s", path.name)
            return
        contents = Contents(format="residual", tracks=tracks, annotations=lambda: [*self._spans])
        for text in write_edf(path, assemble({"": contents}, {}, True), "residual of "):
            log.warning("%s: %s", path.name, text)
