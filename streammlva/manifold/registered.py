"""The default method: Algorithm 1 on landmarks, with registered local frames."""

from dataclasses import dataclass

import numpy as np

from streammlva.manifold.alternating_diffusion import CommonMap, fit_common
from streammlva.manifold.diffusion_map import Extension, diffusion_map
from streammlva.manifold.kernels import N_STRETCHES
from streammlva.manifold.local_frames import Frames, fit_frames
from streammlva.manifold.local_means import robust_local_means
from streammlva.manifold.neighbourhoods import find_neighbourhoods
from streammlva.manifold.novelty import Novelty, fit_novelty
from streammlva.manifold.separation import Findings, Separation
from streammlva.manifold.validation import FEWEST_WINDOWS

# A one-off event in this share of the windows is worth a second fit without it.
FEWEST_STRAYS = 0.005
# Strays in more of the stretches than this come back, and belong to the source.
MOST_STRAY_STRETCHES = 4


@dataclass(frozen=True)
class RegisteredModel:
    """A fitted model; `frames` and `specific` are empty if no specific coordinates were wanted."""

    common: CommonMap
    novelty: Novelty
    means: list[np.ndarray]
    frames: list[Frames]
    specific: list[Extension]

    def locate(self, centred: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The common coordinates, the novelty, and the weights on the neighbourhoods."""
        coordinates, rows, distances = self.common(centred)
        return coordinates, self.novelty(distances), rows

    def separate(self, centred: list[np.ndarray]) -> Separation:
        common, novelty, rows = self.locate(centred)
        residuals = [x - rows @ means for x, means in zip(centred, self.means, strict=True)]
        specific = [
            extension(frames(residual, rows))
            for extension, frames, residual in zip(
                self.specific, self.frames, residuals, strict=False
            )
        ]
        return Separation(common, specific or [r[:, :0] for r in residuals], residuals, novelty)


def fit_registered(
    centred: list[np.ndarray],
    n_common: int,
    n_specific: int,
    n_neighbours: int | None,
    rank: int | None,
    seed: int,
) -> tuple[RegisteredModel, Separation, Findings]:
    """The model, what it makes of the reference, and what the fit found out."""
    common = fit_common(centred, n_common, seed)
    usual = centred
    if _is_one_off(common.strays):
        usual = [windows[~common.strays] for windows in centred]
        common = fit_common(usual, n_common, seed)
    around = find_neighbourhoods(common.rows, common.diffusion, n_neighbours)
    means, residuals, all_frames, extensions, specific = [], [], [], [], []
    for windows, features in zip(usual, common.map.features, strict=True):
        axes = features.axes * features.inverse_gains
        mean, residual, tamed = robust_local_means(windows, axes, around)
        means.append(mean)
        residuals.append(residual)
        if not n_specific:
            specific.append(residual[:, :0])
            continue
        all_frames.append(fit_frames(tamed, around, rank, seed))
        points = all_frames[-1](residual, around.rows)
        extensions.append(diffusion_map(points, n_specific, seed))
        specific.append(extensions[-1](points))
    extension = common.map.extension
    kernels = [*(features.kernel for features in common.map.features), extension.kernel]
    novelty = fit_novelty(common.distances, [k.smallest_scale for k in kernels], common.growths)
    model = RegisteredModel(common.map, novelty, means, all_frames, extensions)
    own = Separation(common.rows @ extension.values, specific, residuals, novelty(common.distances))
    return (
        model,
        own if usual is centred else model.separate(centred),
        Findings(common.shared, extension.connected, [own.connected for own in extensions]),
    )


def _is_one_off(strays: np.ndarray) -> bool:
    """Whether these rows are one event that the rest of the reference can do without."""
    stretches = np.unique(np.flatnonzero(strays) * N_STRETCHES // len(strays))
    return (
        strays.mean() >= FEWEST_STRAYS
        and len(stretches) <= MOST_STRAY_STRETCHES
        and len(strays) >= 2 * FEWEST_WINDOWS
    )
