"""Channels as MNE describes them, and a recording as FIF."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streammlva.recordings.output.grid import full_grid, gap_annotations
from streammlva.recordings.recording import Channel, Recording
from streammlva.recordings.selection import full_label
from streammlva.recordings.track import Annotation, MneHeader, Start
from streammlva.recordings.units import volts_per

_TYPES = ("eeg", "eog", "ecg", "emg")


def write_fif(path: Path, recording: Recording) -> list[str]:
    """Gives warnings. What MNE knew of its own formats is all kept."""
    import mne

    grid, header, channels = full_grid(recording, "FIF"), recording.header, recording.channels
    factors, added = volts_factors([channel.unit for channel in channels]), []
    if header:
        info = header.info.copy()
    else:
        distinct = len({channel.label for channel in channels}) == len(channels)
        names = [channel.label if distinct else full_label(channel) for channel in channels]
        info = new_info(mne, names, [*map(_type_of, channels)], grid.rate_hz, recording.start)
        for described, channel in zip(info["chs"], channels, strict=True):
            if volts_per(channel.unit):
                described["unit"] = mne.io.constants.FIFF.FIFF_UNIT_V
        gaps = gap_annotations([grid], [grid.extent()], [grid.length], info["ch_names"])
        added = [*recording.spans, *gaps]

    class Streamed(mne.io.BaseRaw):
        """MNE asks for its samples a buffer at a time as it saves them."""

        def _read_segment_file(
            self, data: np.ndarray, rows: Any, _: int, start: int, stop: int, *unused: Any
        ) -> None:
            values = grid.rows(start - first, stop - first) * factors
            missing = np.isnan(values)
            values[missing.all(axis=1) if header else missing] = 0.0
            data[:] = values.T[rows]

    first = header.first_samp if header else 0
    raw = Streamed(info, False, [first], [first + grid.length - 1], verbose="error")
    annotate(raw, header, added)
    precision = "single" if header and header.is_single else "double"
    raw.save(path, fmt=precision, verbose="error")
    return grid.warnings


def _type_of(channel: Channel) -> str:
    """As its label says: EEG Fz, VEOG, ECG2."""
    named = re.match(rf"[vh]?({'|'.join(_TYPES)})(?![a-z]{{2}})", channel.label.lower())
    if re.match(r"status|trig|sti\b|stim", channel.label.lower()) and channel.auxiliary:
        return "stim"
    return named[1] if named else "misc"


def volts_factors(units: Sequence[str]) -> list[float]:
    """What brings each voltage to volts, and leaves the rest."""
    return [volts_per(unit) or 1.0 for unit in units]


def new_info(
    mne: Any, names: Sequence[str], kinds: Sequence[str], rate_hz: float, start: Start | None
) -> Any:
    types = [kind.lower() if kind.lower() in (*_TYPES, "stim") else "misc" for kind in kinds]
    info = mne.create_info(list(names), rate_hz, types, verbose="error")
    if start and start.clock == "date":
        info.set_meas_date(start.seconds)
    return info


def annotate(raw: Any, header: MneHeader | None, added: Sequence[Annotation]) -> None:
    """Give it the header's annotations, as far as they concern its channels, and then these."""
    own = []
    for entry in header.annotations if header else ():
        assert header is not None
        time_s = entry["onset"] - header.first_samp / header.info["sfreq"]
        channels = tuple(entry.get("ch_names", ()))
        span = Annotation(time_s, entry["description"], entry["duration"], channels)
        own.append((span, entry.get("extras")))
    kept = [
        (span, [name for name in span.channels if name in raw.ch_names], extras or None)
        for span, extras in (*own, *((span, None) for span in added))
    ]
    if kept := [entry for entry in kept if entry[1] or not entry[0].channels]:
        spans, channels_of, extras_of = zip(*kept, strict=True)
        raw.annotations.append(
            [raw.first_time + span.time_s for span in spans],
            [span.duration_s for span in spans],
            [span.label for span in spans],
            ch_names=list(channels_of),
            extras=list(extras_of),
        )
