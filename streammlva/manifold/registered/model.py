"""The default method: Algorithm 1 on landmarks, with registered local frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streammlva.manifold.diffusion_map import Extension, diffusion_map
from streammlva.manifold.kernels import N_FOLDS
from streammlva.manifold.novelty import Novelty, fit_novelty
from streammlva.manifold.registered.alternating_diffusion import CommonMap, fit_common
from streammlva.manifold.registered.local_means import find_neighbourhoods, robust_local_means
from streammlva.manifold.registered.mahalanobis import Frames, local_geometry
from streammlva.manifold.scaling import residual_gains
from streammlva.manifold.separation import Diagnostics, Separation
from streammlva.manifold.validation import MIN_WINDOWS

# Outliers in this share of the windows are worth a second fit without them.
MIN_OUTLIER_SHARE = 0.005
# Outliers that are spread over more folds than this recur, so they belong to the source.
MAX_OUTLIER_FOLDS = 4


@dataclass(frozen=True)
class RegisteredModel:
    """A fitted model; `frames` and `specific` are empty if no specific coordinates were wanted.

    A sensor whose specific coordinates are linear gets them from its frames, and has no extension.
    """

    common: CommonMap
    novelty: Novelty
    means: list[np.ndarray]
    frames: list[Frames]
    specific: list[Extension | None]

    def locate(
        self, centred: list[np.ndarray], absent: Sequence[int] = ()
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The common coordinates, the novelty, and the landmark weights."""
        coordinates, weights, distances = self.common(centred, absent)
        return coordinates, self.novelty(distances, absent), weights

    def separate(self, centred: list[np.ndarray], absent: Sequence[int] = ()) -> Separation:
        common, novelty, weights = self.locate(centred, absent)
        residuals = [x - weights.dot(means) for x, means in zip(centred, self.means, strict=True)]
        return Separation(common, self.specific_of(residuals, weights), residuals, novelty)

    def specific_of(self, residuals: list[np.ndarray], weights: np.ndarray) -> list[np.ndarray]:
        if not self.frames:
            return [residual[:, :0] for residual in residuals]
        points = [own(r, weights) for own, r in zip(self.frames, residuals, strict=True)]
        return [own(p) if own else p for own, p in zip(self.specific, points, strict=True)]


def fit_registered(
    centred: list[np.ndarray],
    n_common: int,
    n_specific: int,
    n_neighbours: int | None,
    rank: int | None,
    seed: int,
    standardized: list[bool],
) -> tuple[RegisteredModel, Separation, Diagnostics]:
    """The model, its separation of the reference, and the fit's diagnostics."""
    # Step 1: the common variable.
    common = fit_common(centred, n_common, seed)
    inliers = centred
    if not common.map.variates and _is_one_event(common.outliers):
        inliers = [windows[~common.outliers] for windows in centred]
        common = fit_common(inliers, n_common, seed)
    # Step 2a: neighbourhoods in the common variable.
    around = find_neighbourhoods(common.weights, common.diffusion, n_neighbours)
    clustered = not common.map.extension.connected
    if clustered:
        # Within a state that all sensors see as one point, landmarks resolve a specific variable.
        around = replace(around, basis=common.shared_part(around.basis))
    means, residuals, frames, extensions, shapes, specific = [], [], [], [], [], []
    sensors = zip(inliers, common.features.scores, common.map.features, standardized, strict=True)
    for windows, scores, features, scaled in sensors:
        # Step 2b: local means.
        scores, axes = scores * features.inverse_gains, features.axes * features.inverse_gains
        mean, residual, inlying = robust_local_means(windows, scores, axes, around)
        means.append(mean)
        residuals.append(residual)
        if not n_specific:
            specific.append(residual[:, :0])
            continue
        # Steps 2b and 3: local covariances, and the Mahalanobis distance that they define.
        gains = np.ones(1)
        if scaled:
            gains = residual_gains(inlying)
            inlying, residual = inlying * gains, residual * gains
        geometry = local_geometry(inlying, around, seed)
        metric = geometry.mahalanobis_frames(rank)
        # Step 4: a diffusion map under that distance.
        own, shape, found = diffusion_map(metric(residual, around.weights), n_specific, seed)
        linear = rank is None and geometry.is_one_dimensional and (clustered or shape != "ring")
        chosen = geometry.linear_frames(inlying, around.weights, n_specific) if linear else metric
        frames.append(replace(chosen, axes=chosen.axes * gains[:, None]))
        extensions.append(None if linear else own)
        specific.append(chosen(residual, around.weights) if linear else found)
        shapes.append("other" if linear else shape)
    extension = common.map.extension
    kernels = [*(features.kernel for features in common.map.features), extension.kernel]
    novelty = fit_novelty(common.distances, [k.min_scale for k in kernels], common.growths)
    model = RegisteredModel(common.map, novelty, means, frames, extensions)
    separation = Separation(common.coordinates, specific, residuals, novelty(common.distances))
    return (
        model,
        separation if inliers is centred else model.separate(centred),
        Diagnostics(common.shared, extension.connected, shapes, common.correlations),
    )


def _is_one_event(outliers: np.ndarray) -> bool:
    """Whether the outliers are a single event, and enough windows are left without them."""
    folds = np.unique(np.flatnonzero(outliers) * N_FOLDS // len(outliers))
    return (
        outliers.mean() >= MIN_OUTLIER_SHARE
        and len(folds) <= MAX_OUTLIER_FOLDS
        and len(outliers) >= 2 * MIN_WINDOWS
    )
