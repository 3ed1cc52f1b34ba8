"""A fit: a pure function from a reference batch to a model, run wherever the executor likes."""

from dataclasses import dataclass

from streammlva.errors import FitError
from streammlva.manifold.mlva import MLVA
from streammlva.stream.model import StreamModel
from streammlva.stream.reference import Reference
from streammlva.stream.settings import Settings


@dataclass(frozen=True)
class FitRequest:
    settings: Settings
    reference: Reference
    previous: StreamModel | None


def fit_model(request: FitRequest) -> StreamModel:
    """Fit, and turn the result onto the previous model. FitError if the reference is ruined."""
    settings, reference, previous = request.settings, request.reference, request.previous
    gains = reference.gains(previous.gains if previous else None)
    if previous:
        gains = {name: gains[name] for name in previous.rates}
    batch = reference.batch(gains)
    mlva = MLVA(settings.n_common, settings.n_specific, method=settings.method)
    mlva.fit(batch, warn=False)
    doubts = list(mlva.warnings_)
    if previous:
        if doubts and not previous.doubts:
            raise FitError(doubts[0])
        mlva.align_to(previous.mlva, batch)
    doubts += [
        f"sensor {name!r} is clipped or only mains hum: check its connection"
        for name, gain in gains.items()
        if reference.is_faulty(name, gain)
    ]
    rates = {name: reference.grid.rates[name] for name in gains}
    return StreamModel(mlva, settings, rates, gains, doubts)
