"""Follows the changes of a coupling, by ridge regression with a short memory."""

import numpy as np

from streammlva.cleaning.memory import BLOCK, Memory, in_blocks, in_rows
from streammlva.cleaning.whitening import OUTLYING_POWER

# In samples. The shortest holds a few for each coefficient; the lasting fit is the next longer.
MEMORIES = (1024, 128)
# The ridge, as a share of the regressors' mean power.
RIDGE = 0.05
STEP = 2 * BLOCK


class Tracking:
    """Predicts each step by the fit to the steps around it."""

    def __init__(self, memory: int, both_ways: bool) -> None:
        self._memory = memory
        self._products = Memory(memory / STEP, both_ways)

    def __call__(self, target: np.ndarray, regressors: np.ndarray, finished: int) -> np.ndarray:
        """The (c, n) prediction of the target's innovations, from the regressors'."""
        count = len(regressors)
        target, regressors = in_blocks(target, STEP), in_blocks(regressors, STEP)
        loudness = np.vecdot(target, target).mean(axis=1) / (OUTLYING_POWER * STEP)
        weighted = regressors / np.maximum(loudness, 1)[:, None, None]
        products = np.concatenate([regressors, target], axis=1) @ weighted.mT
        sums = self._products(products, finished // STEP)
        gram, cross = sums[:, :count], sums[:, count:]
        # The regressors usually have unit power. A quiet spell must not loosen the ridge.
        power = np.maximum(np.trace(gram, axis1=1, axis2=2) / count, self._memory / 4)
        gram = gram + RIDGE * power[:, None, None] * np.eye(count, dtype=gram.dtype)
        if cross.shape[1] < STEP:
            return in_rows(np.linalg.solve(gram, cross.mT).mT @ regressors)
        return in_rows(cross @ np.linalg.solve(gram, regressors))
