"""How much of an estimate to subtract, by how it did on innovations that it had not seen."""

import numpy as np

from streammlva.cleaning.memory import BLOCK, Memory, Tail

# Standard errors of agreement at which subtraction begins, and from which it is complete.
DOUBTED, CERTAIN = 3.0, 4.5
# It is also compared with the sensor's own past. That comparison is the noisier, by this many.
ALLOWED = 2.0
# A change of a coupling that has not itself been proved needs this much more of each.
UNPROVED = np.array([[1.5], [6.0]])
# A short memory can gain a little by following the sensor's own signal in one band, and spoil that
# band. So it must explain this share of the innovations, and twice that to count in full.
WORTHWHILE = 0.02
# Blocks in which it is idle, with less than this share of the power, hardly count towards that.
IDLE = WORTHWHILE / 4
# It fades out once the last sample of what it leaves predicts this share of the next.
SMOOTH = 0.25
# An estimate is set aside while it has raised the error of this many blocks by `DOUBTED`.
RECENT_BLOCKS = 16
# Innovations stress the quiet bands, where an estimate's own noise lowers its fitted gain.
LENIENCE = 1.25
# A block that is fitted perfectly, while the own signal rests, counts as at most this many.
MOST_WEIGHT = 100
# A record's rows: sums of agreement and benefit, of their squares, and those of least squares.
_SUMS, _SQUARES, _FIT, RECORD_SIZE = slice(0, 2), slice(2, 4), slice(4, 7), 7
_RAMP = np.linspace(1 / BLOCK, 1, BLOCK)
_ONES, _BUT_FIRST = np.ones(BLOCK), 1.0 * (np.arange(BLOCK) > 0)


class Trust:
    """One estimate's record, for each channel.

    Without a coupling, an innovation is as likely to oppose the estimate as to agree with it,
    whatever their distributions. So the agreements are divided by their own root sum of squares,
    in which one coincidence of two events counts as one standard error however large it is.

    Args:
        memory: In samples, as is `trend`: what is slower than that is no evidence.

    Attributes:
        harm: (channels,) in how many more blocks the estimate was set aside than not.
        agrees: (blocks, channels) where in the last piece its evidence was beyond chance.
        gains: Likewise, how much of it was subtracted.
    """

    def __init__(self, memory: float, trend: float, channels: int, both_ways: bool) -> None:
        blocks, self._sides = memory / BLOCK, 1 + both_ways
        self._sums, self._fit = Memory(blocks, both_ways), Memory(blocks, both_ways)
        self._squares = Memory(blocks / 2, both_ways)
        self._levels = Memory(trend / BLOCK, both_ways)
        self._level_weight = (1 - np.exp(-BLOCK / trend)) / self._sides
        self._recent, self._lags = (Memory(RECENT_BLOCKS, both_ways) for _ in range(2))
        self._recent_squares = Memory(RECENT_BLOCKS / 2, both_ways)
        self._gains, self.agrees = Tail(1), np.zeros((1, channels), bool)
        self.gains = np.zeros((1, channels))
        self.record, self.harm = np.zeros((RECORD_SIZE, channels)), np.zeros(channels)

    @property
    def record(self) -> np.ndarray:
        """(RECORD_SIZE, channels) the sums that `gains_of` reads."""
        return np.vstack([self._sums.sums, self._squares.sums, self._fit.sums])

    @record.setter
    def record(self, record: np.ndarray) -> None:
        self._sums.sums, self._squares.sums = record[_SUMS], record[_SQUARES]
        self._fit.sums = record[_FIT]

    @property
    def proved(self) -> np.ndarray:
        return evidence(self.record)[0] > DOUBTED

    def __call__(
        self,
        target: np.ndarray,
        estimate: np.ndarray,
        rival: np.ndarray,
        finished: int,
        lasting: "Trust | None" = None,
    ) -> np.ndarray:
        """(c, n) gains, from the innovations of both, in which the noise has unit variance.

        Args:
            rival: The innovations that would be left without this estimate.
            lasting: If the estimate tracks the changes of a lasting coupling, the trust in that.
        """
        products, powers = _summed(target * estimate), _summed(estimate * estimate)
        before, saved, finished = _summed(target * target), 2 * products - powers, finished // BLOCK
        # A block counts by its own error, so one fault cannot outweigh the rest.
        least = np.maximum(powers / MOST_WEIGHT, 2 * BLOCK)
        weights = ((powers > 0) / np.maximum(before - saved, least))[:, None]
        at_stake = np.minimum(before, powers / IDLE)
        fit = self._fit(np.stack([products, powers, at_stake], axis=1) * weights, finished)
        gains = _fitted(fit)
        left = before - gains * (2 * products - gains * powers)
        benefit = (before if rival is target else _summed(rival * rival)) - left
        # Two trends that run alike are one coincidence, however long they last.
        means = np.stack([_summed(target), _summed(estimate)], axis=1) / BLOCK
        moved = means - self._levels(means, finished) * self._level_weight
        agreement = products + BLOCK * (moved[:, 0] * moved[:, 1] - means[:, 0] * means[:, 1])
        items = np.stack([agreement, benefit], axis=1) * weights
        errors = _standard_errors(items, self._sums, self._squares, finished)
        self.agrees = _certainty(errors) > 0
        if lasting is not None:
            # In a whole recording samples predict each other, so a coincidence counts twice.
            errors = errors / np.sqrt(self._sides) - UNPROVED * ~lasting.agrees[:, None]
            share = np.square(fit[:, 0]) / (fit[:, 1] * fit[:, 2] + 1e-300)
            gains *= np.clip(share / WORTHWHILE - 1, 0, 1)
            # If what it leaves is still smooth, an event of the sensor's own is under way, and
            # the lasting coupling is the safer, if it is in use.
            rest = target - estimate
            rest[:, 1:] *= rest[:, :-1]
            pairs = [_summed(rest, _BUT_FIRST), (before - saved) * (1 - 1 / BLOCK)]
            lags = self._lags(np.stack(pairs, axis=1), finished)
            smooth = np.clip(np.square(lags[:, 0] / (lags[:, 1] + 1e-300)) / SMOOTH - 1, 0, 1)
            gains *= 1 - smooth * lasting.gains
        harmful = _standard_errors(saved, self._recent, self._recent_squares, finished) < -DOUBTED
        self.harm += np.where(harmful, 1, -1)[:finished].sum(axis=0)
        # A gain moves to its new value over the block, which keeps steps out of the residual.
        self.gains = gains * _certainty(errors) * ~harmful
        gains = self._gains(self.gains.T, finished)
        if not gains.any():
            return np.zeros((len(gains), 1), target.dtype)
        ends = np.stack([gains[:, :-1], gains[:, 1:]], axis=2, dtype=target.dtype).reshape(-1, 2)
        return (ends @ np.array([1 - _RAMP, _RAMP], target.dtype)).reshape(len(gains), -1)


def evidence(record: np.ndarray) -> np.ndarray:
    """In standard errors: how far the estimate agrees with the target, and lowers its error."""
    return record[_SUMS] / np.sqrt(record[_SQUARES] + 1e-300)


def gains_of(record: np.ndarray) -> np.ndarray:
    """The least-squares gain, as far as the evidence is beyond chance."""
    return _certainty(evidence(record)) * _fitted(record[_FIT])


def with_fresh_gains(records: np.ndarray) -> np.ndarray:
    """The (stages, RECORD_SIZE, channels) records, in which new estimates soon set their gains."""
    records = records.copy()
    records[:, _FIT] /= np.maximum(records[:, _FIT][:, 1:2], 1)
    return records


def _summed(rows: np.ndarray, weights: np.ndarray = _ONES) -> np.ndarray:
    """(blocks, c) sums over each block of (c, n) rows."""
    sums = rows.reshape(-1, BLOCK) @ weights.astype(rows.dtype)
    return sums.reshape(len(rows), -1).T.astype(float, order="C")


def _standard_errors(items: np.ndarray, sums: Memory, squares: Memory, finished: int) -> np.ndarray:
    """Each item counts by its root, so that a large event counts for more, but not for all."""
    sizes = np.abs(items)
    summed = sums(np.copysign(np.sqrt(sizes), items), finished)
    return summed / np.sqrt(squares(sizes, finished) + 1e-300)


def _fitted(fit: np.ndarray) -> np.ndarray:
    return np.clip(LENIENCE * fit[..., 0, :] / (fit[..., 1, :] + 1e-300), 0, 1)


def _certainty(errors: np.ndarray) -> np.ndarray:
    """From (..., 2, channels) evidence. Once one channel is certain, its fellows need less."""
    agreement, benefit = errors[..., 0, :], errors[..., 1, :]
    # Two rhythms of like rate agree for a while, but then the sensor's own past does as well.
    weaker = np.minimum(agreement, (agreement + benefit + ALLOWED) / 2)
    weaker += np.clip(weaker.max(axis=-1, keepdims=True) - CERTAIN, 0, DOUBTED - 1)
    return np.clip((weaker - DOUBTED) / (CERTAIN - DOUBTED), 0, 1)
