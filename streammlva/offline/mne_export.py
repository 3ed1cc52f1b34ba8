"""A result's residual as an MNE `Raw`."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from streammlva.errors import InputError, import_extra
from streammlva.recordings.output.fif import annotate, new_info, volts_factors
from streammlva.recordings.output.grid import hole_annotations
from streammlva.recordings.track import MneHeader, runs_of

if TYPE_CHECKING:
    from streammlva.offline.result import Origin, Result


def to_raw(result: "Result", sensors: Sequence[str], origin: "Origin") -> Any:
    mne = import_extra("mne", "mne", "to_mne()")
    rates_hz = {result.rate_hz[name] for name in sensors}
    if len(rates_hz) > 1:
        raise InputError(
            f"a Raw has one rate, and these sensors have {sorted(rates_hz)} Hz: name those of one "
            f"rate, as in to_mne({sensors[0]!r})"
        )
    rate_hz, length = rates_hz.pop(), max(len(result.residual[name]) for name in sensors)
    channels = [(name, k) for name in sensors for k in range(len(result.labels[name]))]
    labels = [result.labels[name][k] for name, k in channels]
    data = np.full((len(channels), length), np.nan)
    for row, (name, k) in zip(data, channels, strict=True):
        row[: len(result.residual[name])] = result.residual[name][:, k]
    data *= np.array(volts_factors([result.units[name][k] for name, k in channels]))[:, None]
    missing, counts, header = ~np.isfinite(data), Counter(labels), origin.header
    data[missing] = 0.0
    if header is not None and max(counts.values()) == 1:
        info = _info_like(mne, header, labels, rate_hz)
        first = round(header.first_samp * rate_hz / header.info["sfreq"])
    else:
        names = [
            label if counts[label] == 1 else f"{name} {label}"
            for (name, _), label in zip(channels, labels, strict=True)
        ]
        info = new_info(mne, names, [name for name, _ in channels], rate_hz, origin.start)
        first = 0
    if band_hz := result.settings.band_hz:
        with info._unlock():  # only MNE's own filters may set these otherwise
            info["highpass"] = max(info["highpass"], band_hz[0])
            info["lowpass"] = min(info["lowpass"], band_hz[1])
    raw = mne.io.RawArray(data, info, first, verbose="error")
    raw.info["bads"] += [
        name
        for name, own in zip(raw.ch_names, missing, strict=True)
        if own.all() and name not in raw.info["bads"]
    ]
    holes_s = {
        name: np.array(runs_of(own)) / rate_hz
        for name, own in zip(raw.ch_names, missing, strict=True)
        if not own.all()
    }
    annotate(raw, header, [*(() if header else origin.spans), *hole_annotations(holes_s)])
    return raw


def _info_like(mne: Any, header: MneHeader, labels: list[str], rate_hz: float) -> Any:
    """What the source knows about these of its channels."""
    info = mne.pick_info(header.info, [header.info["ch_names"].index(label) for label in labels])
    if np.isclose(info["sfreq"], rate_hz, rtol=1e-9):
        return info
    # Only resampling may change a description's rate.
    blank = np.zeros((len(labels), int(info["sfreq"]) + 2))
    return mne.io.RawArray(blank, info, verbose="error").resample(rate_hz, verbose="error").info
