"""Three turning figures seen by two cameras, after the paper's second experiment.

The frames are rendered: each figure is a few bright blobs on a turntable, seen from above at a
slant. The first camera sees the first figure and the common one; the second camera sees the
common one from another side, and the third.
"""

from collections.abc import Sequence

import numpy as np

from streammlva.synthetic.tori import Scene

# Turns a frame of the common figure and of each camera's own; one turns the other way. No small
# multiples of them agree, or the figures would not be independent.
SPEEDS = (0.0437, -0.0713, 0.0269)
N_BLOBS = 4
# How much of a turntable's depth the slant leaves.
FORESHORTENING = 0.6


def turning_figures(
    n_frames: int = 2000,
    *,
    size: int = 20,
    speeds: Sequence[float] | None = SPEEDS,
    contrasts: Sequence[float] = (1.0, 1.0, 1.0),
    noise: float = 0.05,
    seed: int = 0,
) -> Scene:
    """(n_frames, size, 2 * size) frames for each camera, with Gaussian pixel noise.

    The seed picks the figures' shapes. With `speeds=None` every frame has random angles.

    >>> [camera.shape for camera in turning_figures(5).sensors]
    [(5, 20, 40), (5, 20, 40)]
    """
    random = np.random.default_rng(seed)
    shapes = random.uniform(size=(3, N_BLOBS, 5))
    angles = random.uniform(0, 2 * np.pi, (3, n_frames))
    if speeds is not None:
        angles = (angles[:, :1] + 2 * np.pi * np.outer(speeds, np.arange(n_frames))) % (2 * np.pi)

    def view(figure: int, side: float = 0.0) -> np.ndarray:
        return contrasts[figure] * _render(shapes[figure], angles[figure] + side, size)

    cameras = [np.dstack([view(1), view(0)]), np.dstack([view(0, np.pi / 3), view(2)])]
    return Scene(
        [frames + noise * random.normal(size=frames.shape) for frames in cameras],
        angles[0],
        [angles[1], angles[2]],
    )


def _render(shape: np.ndarray, angles: np.ndarray, size: int) -> np.ndarray:
    """Each row of `shape` holds five numbers from 0 to 1 that place, size and light one blob."""
    pixels = np.linspace(-1, 1, size)
    frames = np.zeros((len(angles), size, size))
    for bearing, reach, height, width, light in shape:
        turned = angles[:, None] + 2 * np.pi * bearing
        radius, spread = 0.3 + 0.4 * reach, 0.1 + 0.1 * width
        across = pixels - radius * np.cos(turned)
        down = pixels - FORESHORTENING * radius * np.sin(turned) - 0.7 * (height - 0.5)
        columns, rows = (np.exp(-np.square(offset / spread) / 2) for offset in (across, down))
        frames += (0.5 + light / 2) * rows[:, :, None] * columns[:, None]
    return frames
