"""How much of an estimate to subtract, by how it did on innovations that it had not seen."""

import numpy as np

from streammlva.cleaning.memory import BLOCK, Memory, Tail, in_blocks

# Standard errors of agreement at which subtraction begins, and from which it is complete.
DOUBTED, CERTAIN = 3.0, 4.5
# The error must fall too. An estimate's own noise counts against that, so it is allowed these.
ALLOWED = 2.0
# An estimate is set aside while it has raised the error of this many blocks by `DOUBTED`.
RECENT_BLOCKS = 16
RECORD_SIZE = 6


class Trust:
    """One estimate's record, for each channel.

    Without a coupling, an innovation is as likely to oppose the estimate as to agree with it,
    whatever their distributions. So the agreements are divided by their own root sum of squares,
    in which one coincidence of two events counts as one standard error however large it is.

    Args:
        memory: In samples.
        mutual: Whether samples predict each other, so that every coincidence is counted twice.

    Attributes:
        harmful: (channels,) whether the estimate is set aside at present.
    """

    def __init__(self, memory: float, channels: int, both_ways: bool, mutual: bool) -> None:
        blocks, self._repeats = memory / BLOCK, 1 + mutual
        self._sums, self._squares = Memory(blocks, both_ways), Memory(blocks / 2, both_ways)
        self._recent = Memory(RECENT_BLOCKS, both_ways)
        self._recent_squares = Memory(RECENT_BLOCKS / 2, both_ways)
        self._gains = Tail(1)
        self.record, self.harmful = np.zeros((RECORD_SIZE, channels)), np.zeros(channels, bool)

    @property
    def record(self) -> np.ndarray:
        """(RECORD_SIZE, channels) the sums that `evidence` and `gains_of` read."""
        return np.vstack([self._sums.sums, self._squares.sums])

    @record.setter
    def record(self, record: np.ndarray) -> None:
        self._sums.sums, self._squares.sums = record[:4], record[4:]

    @property
    def proved(self) -> np.ndarray:
        return evidence(self.record)[0] > DOUBTED

    def __call__(
        self,
        target: np.ndarray,
        estimate: np.ndarray,
        finished: int,
        rival: np.ndarray,
    ) -> np.ndarray:
        """(c, n) gains, from the innovations of both, in which the noise has unit variance.

        Args:
            rival: The innovations that would be left without this estimate.
        """
        target, estimate, finished = in_blocks(target), in_blocks(estimate), finished // BLOCK
        products, powers = np.vecdot(target, estimate), np.vecdot(estimate, estimate)
        before, saved = np.vecdot(target, target), 2 * products - powers
        won = (saved - before + np.vecdot(in_blocks(rival), in_blocks(rival))) * (powers > 0)
        weights = 1 / np.maximum(before - saved, 2 * BLOCK)
        items = [_rooted(products), _rooted(won), weights * products, weights * powers]
        sums = self._sums(np.stack(items, axis=1), finished)
        squares = self._squares(self._repeats * np.abs(np.stack([products, won], axis=1)), finished)
        recent = self._recent(_rooted(saved), finished)
        harmful = recent < -DOUBTED * np.sqrt(self._recent_squares(np.abs(saved), finished))
        self.harmful = harmful[-1]
        gains = gains_of(np.concatenate([sums, squares], axis=1).transpose(1, 0, 2)) * ~harmful
        # A gain moves to its new value over the block, which keeps steps out of the residual.
        gains = self._gains(gains.T, finished)
        if not gains.any():
            return np.zeros((len(gains), 1))
        steps = np.diff(gains)[..., None] * np.linspace(1 / BLOCK, 1, BLOCK)
        return (gains[:, :-1, None] + steps).reshape(len(gains), -1)


def evidence(record: np.ndarray) -> np.ndarray:
    """In standard errors: how far the estimate agrees with the target, and lowers its error."""
    return record[:2] / np.sqrt(record[4:] + 1e-300)


def gains_of(record: np.ndarray) -> np.ndarray:
    """The least-squares gain, as far as the evidence is beyond chance."""
    agreement, benefit = evidence(record)
    certainty = np.clip(
        (np.minimum(agreement, benefit + ALLOWED) - DOUBTED) / (CERTAIN - DOUBTED), 0, 1
    )
    return certainty * np.clip(record[2] / (record[3] + 1e-300), 0, 1)


def _rooted(values: np.ndarray) -> np.ndarray:
    """The root lets large events count for more, but not for everything."""
    return np.copysign(np.sqrt(np.abs(values)), values)
