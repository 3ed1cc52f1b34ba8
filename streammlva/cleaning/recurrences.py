"""Estimates a recurring shape from the other times at which the other sensors looked alike.

The sensor that is being cleaned has no say in which times are chosen, how they are aligned, or how
they are weighted. If it had, its neighbours would come to resemble its own signal, which would
then be subtracted.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d

from streammlva.cleaning.filtering import Filters
from streammlva.cleaning.memory import in_rows
from streammlva.cleaning.past import Past
from streammlva.cleaning.templates.local_fit import neighbour_weights
from streammlva.cleaning.terms import CURVED, Terms
from streammlva.waveform.periodicity import autocorrelation, fundamental
from streammlva.waveform.sample_buffer import SampleBuffer
from streammlva.waveform.windows import taper, windows_of

# Their mean leaves about 1% of the power that each neighbour has of its own.
NEIGHBOURS = 96
# A hop is a quarter of the period. Neighbours are sought over this many hops.
SEARCHED_HOPS = 512
# A shape's size and timing are those of about this many periods.
RECENT_PERIODS = 8
# With neighbours on both sides, the nearest cycles would give the sensor's own rhythm away.
EXCLUDED_PERIODS = 8
# A shorter cycle has so few harmonics that filters and curves can give it.
SHORTEST_PERIOD = 32
# The mean of fewer cycles than this would bring along much of the sensor's own signal.
LEAST_PERIODS = 6
# The others recur if they correlate this well with themselves a period before, and by this many
# standard errors.
RECURRING, BEYOND_CHANCE = 0.15, 4.0
# By what share of itself a period may vary.
JITTER = 0.08
# Lobes of the Lanczos kernel that shifts a neighbour by a fraction of a sample.
LOBES = 3
# Windows are weighted on at most this many of their samples.
MAX_COMPARED = 160
# The others are compared within this many deviations, so that one artefact cannot decide.
COMPARED_DEVIATIONS = 12.0
# Filters of what differs from the neighbours look this many samples ahead.
SPARE_AHEAD = 4
_FAR = 1e30


@dataclass(frozen=True)
class Cycle:
    """After how many samples the others repeat, and the terms by which they are compared."""

    period: int
    terms: Terms

    @classmethod
    def find(cls, terms: Terms, others: np.ndarray) -> "Cycle | None":
        if (lags := others.shape[1] // LEAST_PERIODS) <= SHORTEST_PERIOD:
            return None
        leading = terms.linear(others)[:CURVED]
        activity = np.abs(leading - np.median(leading[:, ::8], axis=1, keepdims=True))
        # Spikes whose timing varies correlate only as activity, which repeats twice a wave.
        exact = autocorrelation(np.vstack([leading, activity]).T, lags)
        # How many samples are worth one independent value (Bartlett, 1946).
        worth = 2 * np.square(exact[: np.append(exact > 0, False).argmin()]).sum()
        for correlation, jitter in (exact, 0), (_allowing_jitter(exact), JITTER):
            period, height = fundamental(correlation, 2)
            chance = np.sqrt(max(worth, 2 * jitter * period) / others.shape[1])
            if height >= max(RECURRING, BEYOND_CHANCE * chance):
                return cls(period, terms) if period >= SHORTEST_PERIOD else None
        return None


class Recurrences:
    """Estimates overlapping pieces of two hops. A piece's window begins two hops before it.

    Args:
        ahead: How many later samples may be read.
        among: Neighbours come from before this sample; by default from before their own piece.

    Attributes:
        spare_ahead: How many of those later samples are left for filters of the estimate.
    """

    def __init__(self, cycle: Cycle, past: Past, ahead: int, among: int | None = None) -> None:
        self._terms, self._past, self._among = cycle.terms, past, among
        self._hop = hop = cycle.period // 4
        self.spare_ahead = min(SPARE_AHEAD, ahead // 4)
        self._ahead = min(ahead - self.spare_ahead, 3 * hop)
        # Effects follow their causes, so a window that cannot look ahead looks further back.
        self._lead = 2 * hop + (3 * hop - self._ahead) // 2
        self._taper = taper(self._lead + 3 * hop)[: self._lead + self._ahead].astype(np.float32)
        self._fade = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) ** 2
        self._leading = SampleBuffer(past.start, min(CURVED, past.other_channels), np.float32)
        self._pieces: dict[int, np.ndarray] = {}

    def __call__(self, start: int, end: int) -> np.ndarray:
        """The recurring part of the signal and then of the others, without their levels."""
        past, hop = self._past, self._hop
        leading = self._terms.linear(past.others(self._leading.end, past.end))[:CURVED]
        self._leading.append(leading.clip(-COMPARED_DEVIATIONS, COMPARED_DEVIATIONS).T)
        self._leading.forget_before(past.start)
        starts = range((start // hop - 1) * hop, end, hop)
        self._pieces = {
            at: self._pieces[at] if at in self._pieces else self._at(at) for at in starts
        }
        pieces = np.array(list(self._pieces.values()))
        summed = in_rows(pieces[:-1, :, hop:] + pieces[1:, :, :hop])
        return summed[:, start - starts[1] : end - starts[1]]

    def _at(self, start: int) -> np.ndarray:
        """The faded piece from `start`."""
        size, period, searched = 2 * self._hop, 4 * self._hop, SEARCHED_HOPS * self._hop
        end = start if self._among is None else min(self._among, start + searched // 2)
        first = max(self._past.start, end - searched) + max(self._lead, period - size) + LOBES
        end -= max(self._ahead, size) + LOBES
        own = self._leading.read(start - self._lead, start + self._ahead)
        nothing = np.zeros((self._past.channels + self._past.other_channels, size))
        if len(own) < len(self._taper) or end - first < period:
            return nothing
        around = self._leading.read(first - self._lead - LOBES, end + self._ahead + LOBES)
        distances = self._distances(around[LOBES : -LOBES - 1], own)
        if self._among is not None:
            near = max(period // 2, min(EXCLUDED_PERIODS * period, len(distances) // 8))
            distances[max(0, start - first - near) : max(0, start - first + near)] = _FAR
        whole, fraction = _nearest(distances, self._hop)
        if len(whole) < 2:
            return nothing
        kernels = _lanczos(fraction)
        weights = self._weights(around, own, whole + LOBES, kernels)
        recent = weights * np.exp(-np.abs(start - first - whole) / (RECENT_PERIODS * period))
        shares = np.array([weights, recent / recent.sum()])[:, None] * kernels.T
        # A whole period is taken, since its mean is the sensor's own level and must stay.
        rows = self._past.held.read(first + size - period - LOBES, end + size + LOBES)
        pieces = windows_of(rows, period + 2 * LOBES)[whole]
        # Summing over neighbours first leaves only one shift for each tap of the kernel.
        sums = np.tensordot(shares, pieces - pieces[0, 0], 1)
        shapes = np.sum([sums[:, tap, tap : tap + period] for tap in range(2 * LOBES + 1)], 0).mT
        usual, lately = shapes - shapes.mean(axis=2, keepdims=True)
        return _updated(usual, lately)[:, -size:] * self._fade

    def _distances(self, around: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Tapered squared distances to the window at every shift, less a constant.

        They are correlations, in which the squares are one more channel.
        """
        rows = np.vstack([np.vecdot(around, around), around.T])
        kernels = np.vstack([np.ones(len(own), np.float32), -2 * own.T]) * np.square(self._taper)
        return Filters(kernels[None, :, ::-1])(rows)[0]

    def _weights(
        self, leading: np.ndarray, own: np.ndarray, starts: np.ndarray, kernels: np.ndarray
    ) -> np.ndarray:
        """(q,) weights of the neighbours, of which those that fit badly get little."""
        stride = 1 + len(own) // MAX_COMPARED
        tapered = self._taper[::stride, None]
        rows = np.arange(-LOBES, LOBES + 1)[:, None] + np.arange(0, len(own), stride)
        around = leading.take(starts[:, None, None] + rows, axis=0).reshape(*kernels.shape, -1)
        aligned = (kernels[:, None] @ around).reshape(len(starts), len(tapered), -1) * tapered
        aligned, own = aligned.reshape(len(starts), -1), (own[::stride] * tapered).ravel()
        return neighbour_weights(own[None], aligned[None], np.ones((1, len(starts)), bool))[0]


def _updated(usual: np.ndarray, lately: np.ndarray) -> np.ndarray:
    """The (c, n) usual shape, at the size and the timing that it has had lately.

    To take more than these from a few cycles would bring the sensor's own signal along.
    """
    ways = np.array([usual, np.gradient(usual, axis=1)])
    amounts = np.vecdot(lately - usual, ways) / (np.vecdot(ways, ways) + 1e-300)
    return usual + (amounts[..., None] * ways).sum(axis=0)


def _allowing_jitter(correlation: np.ndarray) -> np.ndarray:
    """The sum about each lag, as a share of that about lag 0. Jitter spreads a spike's peak."""
    sums, lags = np.cumsum(correlation), np.arange(len(correlation))
    reach = (JITTER * lags).astype(int)
    around = sums[np.minimum(lags + reach, lags[-1])] - (sums - correlation)[lags - reach]
    return around / np.maximum(2 * sums[reach] - correlation[0], 1)


def _nearest(distances: np.ndarray, spacing: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest local minima, each as a whole sample and a fraction by a parabola."""
    lowest = distances == minimum_filter1d(distances, 2 * spacing + 1)
    whole = 1 + np.flatnonzero(lowest[1:-1] & (distances[:-2] > distances[1:-1]))
    whole = whole[np.maximum(distances[whole - 1], distances[whole + 1]) < _FAR]
    whole = whole[np.argsort(distances[whole], kind="stable")[:NEIGHBOURS]]
    before, at, after = distances[whole + np.array([[-1], [0], [1]])]
    curvature = np.maximum(before - 2 * at + after, np.abs(before - after)) + 1e-20
    return whole, (before - after) / (2 * curvature)


def _lanczos(fractions: np.ndarray) -> np.ndarray:
    offsets = np.arange(-LOBES, LOBES + 1) - fractions[:, None]
    kernels = np.sinc(offsets) * np.sinc(offsets / (LOBES + 0.5))
    return (kernels / kernels.sum(axis=1, keepdims=True)).astype(np.float32)
