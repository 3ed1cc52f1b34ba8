"""`clean`: a whole recording back in the form in which it was given."""

import os
import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from streammlva.errors import InputError, naming_keywords
from streammlva.manifold.mlva import MLVAWarning
from streammlva.offline import containers
from streammlva.offline.files import check_files, clean_into, left_out_warnings
from streammlva.offline.inputs import (
    HINTS,
    Channels,
    as_rate,
    names_of,
    open_any,
    paths_of,
    pick_channels,
)
from streammlva.offline.objects import check_own_rate, kind_of, rows_of
from streammlva.offline.stretches import Job, clean_arrays
from streammlva.recordings.edits import edited
from streammlva.recordings.formats.mne_raw import load_raw
from streammlva.recordings.formats.seismic import load_stream
from streammlva.recordings.locating import format_of
from streammlva.recordings.marks import join_warnings
from streammlva.recordings.output.export import frames


def clean(
    data: Any,
    using: Any,
    rate_hz: float | None = None,
    *,
    picks: Channels | None = None,
    bursts: bool = False,
    out: str | os.PathLike[str] | None = None,
    **reading: Any,
) -> Any:
    """Take out of a recording what other channels predict of it.

    It sees the whole recording, so the first second is as clean as the last. The input is never
    changed. Channels that are marked bad are not used. Spans that are annotated as bad are not
    learnt from, and come back as they were.

    Args:
        data: An (n,) or (n, channels) array; a DataFrame or Series; an MNE `Raw` or `Epochs`; an
            ObsPy `Stream`; or a path, or a list of files that were recorded together. NaN or a
            mask marks a missing sample.
        using: The channels that see the interference: a label, a glob such as "acc*", a type such
            as "eog" or fNIRS's "short", a position from 0, or a list of those. Beside an array
            or pandas data, also their samples.
        rate_hz: The sample rate, where the data does not give it.
        picks: The channels to clean, named likewise; by default every signal outside `using`.
        bursts: Take the shared part out only while it stands out. For blinks, whose electrodes
            also see the brain.
        out: For a path, the file to write, as `streammlva clean` does.
        **reading: For files and tables, the reading flags, as in `time_unit="ms"`.

    Returns:
        A new object of the same kind, in which only the picks differ. For a path: `out`; or
            without it a `Raw` of MNE's formats, a `Stream` of ObsPy's, and else a DataFrame.
            If nothing could be taken out, an `MLVAWarning` says so.

    Raises:
        InputError: If the input is bad.

    Example:
        >>> import numpy as np
        >>> motion, pulse = np.random.default_rng(0).normal(size=(2, 3000))
        >>> tidy = clean(pulse + 3 * motion, using=motion, rate_hz=100)
        >>> bool(np.std(tidy - pulse) < 0.2)
        True
    """
    told: list[str] = []
    with naming_keywords():
        if unknown := [name for name in reading if name not in HINTS]:
            raise InputError(f"clean has no argument {unknown[0]!r}")
        if out is not None and not paths_of(data):
            raise InputError("out goes with a path: save what clean returns instead")
        hints, kind = {**reading, "rate_hz": as_rate(rate_hz)}, kind_of(data)
        if _names_channels(using, data):
            cleaned = _clean_channels(data, using, picks, bursts, out, hints, told)
        elif kind in ("DataFrame", "Series"):
            cleaned = _clean_beside(data, using, picks, bursts, hints, told)
        elif kind is None and not paths_of(data) and not isinstance(data, Mapping):
            cleaned = _clean_arrays(data, using, picks, bursts, hints["rate_hz"], told)
        else:
            raise InputError('using must name channels of the data, as in using="eog"')
    for text in told:
        warnings.warn(text, MLVAWarning, stacklevel=2)
    return cleaned


def _names_channels(using: Any, data: Any) -> bool:
    """Whole numbers are positions, unless there is one for each sample."""
    if isinstance(using, str | Integral):
        return True
    if kind_of(using) or (not isinstance(using, Sequence) and np.ndim(using) != 1):
        return False
    if all(isinstance(item, Integral) for item in using):
        return kind_of(data) == "Stream" or len(using) != _length(data)
    return all(isinstance(item, str | Integral) for item in using)


def _length(data: Any) -> int | None:
    is_table = kind_of(data) in ("DataFrame", "Series") or isinstance(data, np.ndarray | list)
    return len(data) if is_table and not paths_of(data) else None


def _clean_channels(
    data: Any,
    using: Channels,
    picks: Channels | None,
    bursts: bool,
    out: str | os.PathLike[str] | None,
    hints: dict[str, Any],
    told: list[str],
) -> Any:
    kind = kind_of(data)
    if kind == "Epochs":
        check_own_rate(kind, data.info["sfreq"], hints["rate_hz"])
        data = data.copy()
        recording = containers.open_epochs(data)
    elif kind in ("DataFrame", "Raw", "Stream") or paths_of(data) or np.ndim(data) == 2:
        recording = open_any(data if kind or paths_of(data) else np.asanyarray(data), hints)
    else:
        raise InputError(
            f"using names channels, and this {type(data).__name__} has none: give using samples, "
            "or clean a 2-D array, a DataFrame, a Raw, Epochs, a Stream or a path"
        )
    named = {"using": using} | ({} if picks is None else {"picks": picks})
    with recording:
        picked = pick_channels(named, recording.channels, names_of(data))
        job = Job.of(recording, picked["using"], picked.get("picks"), bursts)
        if out is not None:
            clean_into(job, cleaned := Path(out).expanduser())
        elif paths_of(data):
            cleaned = _load_cleaned(job)
        else:
            cleaned = containers.CLEANED[kind](data, job)
    joins = join_warnings(recording.spans)  # they are kept apart, so no time is left out
    told += [text for text in (*recording.warnings, *job.warnings) if text not in joins]
    return cleaned


def _load_cleaned(job: Job) -> Any:
    recording = job.recording
    check_files(recording)
    paths = [Path(name) for name in recording.files]
    if recording.header is not None:
        raw, length = load_raw(paths[0])[0], recording.channels[0].track.length or 0
        return containers.cleaned_raw(raw.crop(0, raw.times[length - 1], verbose="error"), job)
    if {format_of(path) for path in paths} == {"seismic"}:
        streams = [load_stream(path)[0] for path in paths]
        return containers.cleaned_stream(streams, job)
    import pandas as pd

    frame = pd.concat(frames(edited(recording, containers.edits_of(job)), with_units=False))
    frame.attrs["units"] = {
        name: channel.unit for name, channel in zip(frame, recording.channels, strict=True)
    }
    job.warnings += left_out_warnings(recording)
    return frame


def _clean_beside(
    data: Any,
    using: Any,
    picks: Channels | None,
    bursts: bool,
    hints: dict[str, Any],
    told: list[str],
) -> Any:
    """Pandas data by other samples, which join it as columns: by their index if they have one."""
    import pandas as pd

    frame = data.to_frame("signal") if kind_of(data) == "Series" else data
    if kind_of(using) in ("DataFrame", "Series"):
        others = pd.DataFrame(using)
    elif len(rows := rows_of("using", using)) == len(frame):
        others = pd.DataFrame(rows, frame.index)
    else:
        raise InputError(f"using has {len(rows)} samples and the data {len(frame)}: give as many")
    others = others.set_axis([f"using_{at}" for at in range(others.shape[1])], axis=1)
    aligned = others.index.equals(frame.index)
    if not aligned and not (frame.index.is_unique and others.index.is_unique):
        raise InputError("the indices differ, and repeat their stamps: give both the same index")
    if not aligned and frame.index.dtype.kind != others.index.dtype.kind:
        raise InputError("the indices are of different kinds: give both the same, or arrays")
    both = pd.concat([frame, others], axis=1, sort=not aligned)
    both = _clean_channels(both, "using_[0-9]*", picks, bursts, None, hints, told)
    own = (both if aligned else both.loc[frame.index]).iloc[:, : frame.shape[1]]
    own = own.set_axis(frame.columns, axis=1).set_axis(frame.index)
    return own.iloc[:, 0].rename(data.name) if kind_of(data) == "Series" else own


def _clean_arrays(
    data: Any,
    using: Any,
    picks: Channels | None,
    bursts: bool,
    rate_hz: float | None,
    told: list[str],
) -> Any:
    if rate_hz is None:
        raise InputError("arrays need their sample rate: give rate_hz")
    if picks is None:
        return containers.like_array(data, clean_arrays(data, using, rate_hz, bursts, told))
    rows = rows_of("the data", data).copy()
    channels = open_any(rows, {"rate_hz": rate_hz}).channels
    columns = pick_channels({"picks": picks}, channels)["picks"]
    rows[:, columns] = clean_arrays(rows[:, columns], using, rate_hz, bursts, told)
    return containers.like_array(data, rows)
