"""Channels as MNE describes them, and a recording as FIF."""

from collections.abc import Sequence
from typing import Any

from streammlva.recordings.track import Annotation, MneHeader, Start
from streammlva.recordings.units import volts_per

_TYPES = ("eeg", "eog", "ecg", "emg")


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
