"""`process`: a whole recording through a `Processor`."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streammlva.embedding.model import StreamModel
from streammlva.errors import InputError, naming_keywords
from streammlva.manifold.mlva import MLVAWarning
from streammlva.offline.collector import Collector
from streammlva.offline.inputs import HINTS, Channels, Rates, open_data
from streammlva.offline.replaying import run_source, stream_name
from streammlva.offline.result import Result
from streammlva.progress import progress_bar
from streammlva.stream.events import End
from streammlva.stream.preset import Preset, find_preset
from streammlva.stream.processor import Processor


def process(
    data: Any,
    rate_hz: Rates = None,
    *,
    sensors: Mapping[str, Channels] | None = None,
    preset: str | Preset | None = "auto",
    model: StreamModel | str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Result:
    """Separate a recording as a live stream would be. By default it equals `replay --preset auto`.

    Args:
        data: A path, or a list of files that were recorded together; a DataFrame or an
            (n, channels) array; an MNE `Raw`; an ObsPy `Stream`; or a dict of each sensor's
            array, Series or DataFrame. NaN or a mask marks a missing sample.
        rate_hz: The sample rate; for a dict, also a dict of each sensor's. A DataFrame or Series
            needs none if its index or a column holds the time. Gaps in that time are kept.
        sensors: Each sensor's name and channels: a label, a glob such as "EEG*", a position from
            0, an MNE channel type, or a list of those. By default the labels suggest them.
        preset: "auto", "fetal-ecg", one of your own, or None for the paper's windows.
        model: A model or its file, to start from with no warm-up. It brings its own settings.
        progress: Whether long work shows a bar; by default it does in a terminal or a notebook.
        **settings: Any field of `Settings`, which wins over the preset. For files, also the
            reading flags, as in `time_unit="ms"`.

    Returns:
        The signals, their residuals and the coordinates of each window. Each warning about a fit
            is raised as an `MLVAWarning` too.

    Raises:
        InputError: If the input is bad, or too short for a fit.

    Example:
        >>> import numpy as np
        >>> motion, own = np.random.default_rng(0).normal(size=(2, 3000))
        >>> result = process({"wrist": 3 * motion + own, "accelerometer": motion}, 100)
        >>> bool(np.std(result.residual["wrist"][1000:, 0] - own[1000:]) < 0.2)
        True
    """
    if isinstance(model, str | os.PathLike):
        model = StreamModel.load(Path(model))
    given = settings.get("settings") or getattr(model, "settings", None)
    if preset == "auto" and given:
        preset = given.preset
    hints = {name: settings.pop(name) for name in HINTS if name in settings}
    name = stream_name(Path(data)) if isinstance(data, str | os.PathLike) else "recording"
    with naming_keywords():
        own = find_preset(preset)
        source, read_warnings = open_data(data, rate_hz, sensors, own, hints)
        with source, progress_bar("process", "s", progress, logged=False) as show:
            processor = Processor(
                source.rates,
                stream=name,
                preset=own,
                model=model,
                labels=source.labels,
                waveforms=True,
                **settings,
            )
            collector = Collector(source, processor.settings)
            for chunk, events in run_source(source, processor):
                collector.add(chunk, events)
                show(processor.time_s, source.duration_s)
        if isinstance(last := events[-1], End) and last.error:
            raise InputError(last.error)
    for message in (doubts := collector.warnings()):
        warnings.warn(message, MLVAWarning, stacklevel=2)
    return collector.result(processor.model, [*read_warnings, *doubts])
