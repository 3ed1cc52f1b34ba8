"""From a reference to a `Fit`: screen the rows, scale the columns, run the method, orient."""

import numpy as np

from streammlva.manifold.fit import Fit, Parameters
from streammlva.manifold.orientation import loadings, orientations
from streammlva.manifold.paper import PaperModel, fit_paper
from streammlva.manifold.registered.model import RegisteredModel, fit_registered
from streammlva.manifold.scaling import column_gains
from streammlva.manifold.screening import describe, diagnose, screen
from streammlva.manifold.separation import Separation


def fit_reference(
    arrays: list[np.ndarray], labels: list[str], parameters: Parameters, *, is_cloud: bool = False
) -> tuple[Fit, Separation]:
    """The fit of one (N, d) array per sensor, and its separation of them."""

    def gains_of(sensors: list[np.ndarray], is_cloud: bool) -> list[np.ndarray | None]:
        scales = parameters.scale and parameters.method != "paper"
        return [column_gains(x, is_cloud=is_cloud) if scales else None for x in sensors]

    gains = gains_of(arrays, is_cloud)
    usable, warnings = screen(_scaled(arrays, gains), labels)
    kept = arrays
    if not usable.all():
        gains = gains_of(kept := [windows[usable] for windows in arrays], is_cloud)
    centres = [windows.mean(axis=0) for windows in kept]
    centred = [np.subtract(x, centre, order="C") for x, centre in zip(kept, centres, strict=True)]
    del kept
    scaled, standardized = _scaled(centred, gains), [own is not None for own in gains]
    counts = parameters.n_common, parameters.n_specific
    arguments = scaled, *counts, parameters.n_neighbours, parameters.rank, parameters.seed
    model: PaperModel | RegisteredModel
    if parameters.method == "paper":
        model, embedding, diagnostics = fit_paper(*arguments)
    else:
        model, embedding, diagnostics = fit_registered(*arguments, standardized)
        # A cloud has no shape that the columns' own sizes would keep.
        if model.common.variates and not is_cloud:
            wanted = [own is not None for own in gains_of(centred, True)]
            if wanted != standardized:
                return fit_reference(arrays, labels, parameters, is_cloud=True)
    fit = Fit(
        parameters,
        labels,
        centres,
        registered=model if isinstance(model, RegisteredModel) else None,
        paper=model if isinstance(model, PaperModel) else None,
        shared=float(diagnostics.shared.scores.min()),
        warnings=warnings,
        connected=diagnostics.common_connected and "clusters" not in diagnostics.specific_shapes,
        rotations=[],
        anchors=None,
        notes=describe(diagnostics, labels),
        gains=gains,
        correlations=diagnostics.correlations,
        loadings=[loadings(windows, embedding.common) for windows in centred],
        doubt=diagnose(diagnostics, labels),
    )
    fit = fit.rotated(orientations(embedding, fit.loadings, diagnostics.correlations), None)
    if not usable.all():
        return fit, fit.separate(arrays)
    return fit, fit.in_units(embedding.rotated(fit.rotations))


def _scaled(sensors: list[np.ndarray], gains: list[np.ndarray | None]) -> list[np.ndarray]:
    return [x if own is None else x * own for x, own in zip(sensors, gains, strict=True)]
