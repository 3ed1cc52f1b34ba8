"""A fit: a pure function from a reference batch to a model, run wherever the executor likes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from streammlva.errors import FitError
from streammlva.manifold.dense.layout import Layout
from streammlva.manifold.dense.model import fit_dense
from streammlva.manifold.mlva import MLVA
from streammlva.manifold.shared_score import SHARE_NOTHING
from streammlva.stream.model import StreamModel
from streammlva.stream.preset import Preset
from streammlva.stream.reference import Reference
from streammlva.stream.settings import Settings


@dataclass(frozen=True)
class FitRequest:
    settings: Settings
    preset: Preset | None
    reference: Reference
    previous: StreamModel | None


def fit_model(request: FitRequest) -> StreamModel:
    """Fit, and turn the result onto the previous model. FitError if the reference is ruined."""
    reference, previous, preset = request.reference, request.previous, request.preset
    optional = preset.optional_sensors if preset else ()
    gains = reference.gains(previous.gains if previous else None, optional)
    if previous:
        gains = {name: gains[name] for name in previous.rates}
    fit = _fit_dense if request.settings.specific_window_s else _fit_windows
    model = fit(request, gains)
    # Megabytes that no stream reads, and that would hold up the daemon on each way to a worker.
    del model.mlva.embedding_
    doubts = model.mlva.warnings_ + [
        f"sensor {name!r} is clipped: lower its gain"
        for name, gain in gains.items()
        if reference.is_faulty(name, gain)
    ]
    rates = {name: reference.grid.rates[name] for name in gains}
    return replace(model, settings=request.settings, rates=rates, gains=gains, doubts=doubts)


def _fit_windows(request: FitRequest, gains: Mapping[str, np.ndarray]) -> StreamModel:
    settings, batch = request.settings, request.reference.batch(gains)
    mlva = MLVA(settings.n_common, settings.n_specific, method=settings.method)
    mlva.fit(batch, warn=False, names=list(gains))
    if request.previous:
        _refuse_if_ruined(mlva, request.previous.mlva)
        mlva.align_to(request.previous.mlva, batch)
    return StreamModel(mlva)


def _fit_dense(request: FitRequest, gains: Mapping[str, np.ndarray]) -> StreamModel:
    settings, preset, previous = request.settings, request.preset, request.previous
    rate_hz, length, hop = request.reference.grid.dense_shape
    signal, channels = request.reference.signal(gains), {n: len(g) for n, g in gains.items()}
    if preset:
        layout, names = preset.layout(channels, signal, length)
    else:
        layout, names = Layout.plain(list(channels.values()), length), list(channels)
    dense, separated = fit_dense(
        signal,
        layout,
        names,
        hop=hop,
        envelope_length=round(settings.specific_window_s * rate_hz),
        n_common=settings.n_common,
        n_specific=settings.n_specific,
        previous=previous.dense if previous else None,
    )
    if previous:
        _refuse_if_ruined(dense.mlva, previous.mlva)
    if not preset:
        return StreamModel(dense.mlva, dense=dense)
    known = previous.knowledge if previous else None
    knowledge = preset.learn(channels, layout, signal.clean, separated, known)
    return StreamModel(dense.mlva, dense=dense, knowledge=knowledge)


def _refuse_if_ruined(mlva: MLVA, previous: MLVA) -> None:
    """Other doubts only warn: a reference across a change of source is disconnected anyway."""
    if mlva.shared_ < SHARE_NOTHING <= previous.shared_:
        raise FitError(
            f"the sensors shared a variable, but no longer do (score {mlva.shared_:.2f}): "
            "check that each still sees the source"
        )
