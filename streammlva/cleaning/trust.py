"""How much of an estimate to subtract, by how it did on innovations that it had not seen."""

import numpy as np

from streammlva.cleaning.memory import BLOCK, Memory, Tail, in_blocks

# Standard errors of agreement at which subtraction begins, and from which it is complete.
DOUBTED, CERTAIN = 3.0, 4.5
# The error must fall too. An estimate's own noise counts against that, so it is allowed these.
ALLOWED = 4.0
# A change of a coupling that has not itself been proved needs this many more.
UNPROVED = 1.5
# An estimate is set aside while it has raised the error of this many blocks by `DOUBTED`.
RECENT_BLOCKS = 16
# Innovations stress the quiet bands, where an estimate's own noise lowers its fitted gain.
LENIENCE = 1.25
RECORD_SIZE = 6
_ALWAYS = np.ones((1, 1), bool)
_MEAN = np.full(BLOCK, 1 / BLOCK)


class Trust:
    """One estimate's record, for each channel.

    Without a coupling, an innovation is as likely to oppose the estimate as to agree with it,
    whatever their distributions. So the agreements are divided by their own root sum of squares,
    in which one coincidence of two events counts as one standard error however large it is.

    Args:
        memory: In samples, as is `trend`: what is slower than that is no evidence.
        mutual: Whether samples predict each other, so that every coincidence is counted twice.

    Attributes:
        harmful: (channels,) whether the estimate is set aside at present.
        agrees: (blocks, channels) where in the last piece it agreed beyond chance.
    """

    def __init__(
        self, memory: float, trend: float, channels: int, both_ways: bool, mutual: bool
    ) -> None:
        blocks, self._repeats = memory / BLOCK, 1 + mutual
        self._sums, self._squares = Memory(blocks, both_ways), Memory(blocks / 2, both_ways)
        self._fit = Memory(blocks, both_ways)
        self._levels = Memory(trend / BLOCK, both_ways)
        self._level_weight = (1 - np.exp(-BLOCK / trend)) / (1 + both_ways)
        self._recent = Memory(RECENT_BLOCKS, both_ways)
        self._recent_squares = Memory(RECENT_BLOCKS / 2, both_ways)
        self._gains, self.agrees = Tail(1), np.zeros((1, channels), bool)
        self.record, self.harmful = np.zeros((RECORD_SIZE, channels)), np.zeros(channels, bool)

    @property
    def record(self) -> np.ndarray:
        """(RECORD_SIZE, channels) the sums that `evidence` and `gains_of` read."""
        return np.vstack([self._sums.sums, self._fit.sums, self._squares.sums])

    @record.setter
    def record(self, record: np.ndarray) -> None:
        self._sums.sums, self._fit.sums, self._squares.sums = np.split(record, 3)

    @property
    def proved(self) -> np.ndarray:
        return evidence(self.record)[0] > DOUBTED

    def __call__(
        self,
        target: np.ndarray,
        estimate: np.ndarray,
        finished: int,
        rival: np.ndarray,
        proved: np.ndarray = _ALWAYS,
    ) -> np.ndarray:
        """(c, n) gains, from the innovations of both, in which the noise has unit variance.

        Args:
            rival: The innovations that would be left without this estimate.
            proved: For each block and channel, whether a lasting coupling agrees with the target.
        """
        target, estimate, finished = in_blocks(target), in_blocks(estimate), finished // BLOCK
        products, powers = np.vecdot(target, estimate), np.vecdot(estimate, estimate)
        before, saved = np.vecdot(target, target), 2 * products - powers
        # A block counts by its own error, so one fault cannot outweigh the rest.
        weights = 1 / np.maximum(before - saved, 2 * BLOCK)
        fit = self._fit(np.stack([weights * products, weights * powers], axis=1), finished)
        gains = _fitted(fit[:, 0], fit[:, 1])
        left = before - gains * (2 * products - gains * powers)
        won = (np.vecdot(in_blocks(rival), in_blocks(rival)) - left) * (powers > 0)
        # Two trends that run alike are one coincidence, however long they last.
        means = np.stack([target @ _MEAN, estimate @ _MEAN], axis=1)
        levels = self._levels(means, finished) * self._level_weight
        agreed = products + BLOCK * ((means - levels).prod(axis=1) - means.prod(axis=1))
        sizes = np.abs(items := np.stack([agreed * (powers > 0), won], axis=1) * weights[:, None])
        sums = self._sums(np.copysign(np.sqrt(sizes), items), finished)
        errors = sums / np.sqrt(self._squares(self._repeats * sizes, finished) + 1e-300)
        self.agrees = errors[:, 0] > DOUBTED
        gains *= _certainty(errors - UNPROVED * ~proved[:, None])
        recent = self._recent(_rooted(saved), finished)
        harmful = recent < -DOUBTED * np.sqrt(self._recent_squares(np.abs(saved), finished))
        self.harmful = harmful[-1]
        gains *= ~harmful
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
    return _certainty(evidence(record)) * _fitted(record[2], record[3])


def with_fresh_gains(records: np.ndarray) -> np.ndarray:
    """The (stages, RECORD_SIZE, channels) records, in which new estimates soon set their gains."""
    records = records.copy()
    records[:, 2:4] /= np.maximum(records[:, 3:4], 1)
    return records


def _fitted(products: np.ndarray, powers: np.ndarray) -> np.ndarray:
    return np.clip(LENIENCE * products / (powers + 1e-300), 0, 1)


def _certainty(errors: np.ndarray) -> np.ndarray:
    """From (..., 2, channels) evidence. Once one channel is certain, its fellows need less."""
    weaker = np.minimum(errors[..., 0, :], errors[..., 1, :] + ALLOWED)
    weaker += np.clip(weaker.max(axis=-1, keepdims=True) - CERTAIN, 0, DOUBTED - 1)
    return np.clip((weaker - DOUBTED) / (CERTAIN - DOUBTED), 0, 1)


def _rooted(values: np.ndarray) -> np.ndarray:
    """The root lets large events count for more, but not for everything."""
    return np.copysign(np.sqrt(np.abs(values)), values)
