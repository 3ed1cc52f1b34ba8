"""All that is learnt at once from a stretch of the past."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from streammlva.cleaning.coupling import Coupling, CouplingFit
from streammlva.cleaning.filtering import convolve
from streammlva.cleaning.foreign_drift import without_foreign_drift
from streammlva.cleaning.guard import usual_limits
from streammlva.cleaning.one_thread import one_thread
from streammlva.cleaning.past import Past
from streammlva.cleaning.recurrences import Cycle, Recurrences
from streammlva.cleaning.terms import LEADING, Terms, drift, without_wild
from streammlva.cleaning.whitening import Noise, alike, bridged

# Fewer known samples than this teach nothing.
LEAST_SAMPLES = 32
# A lesson costs by the values of the signal. Beyond these, it takes excerpts of this many parts.
MAX_VALUES, MIN_BUDGET, PARTS = 2**19, 2**13, 8
# The most rounds of a fit: from nothing, and from an earlier lesson.
ROUNDS = (5, 2)
# Recurrences are tried on this many periods.
TRIED_PERIODS = 32
# They must give this share of the sensor's power. Its noise alone varies by about half of that.
LEAST_RECURRING = 0.04
# A tile fits this many samples' worth of a smooth residual by chance, and at least this share.
TILE_SAMPLES, TILE_OPTIMISM = 64, 0.02
# A fit of more tiles than this has had the samples to prove them.
DOUBTED_TILES = 8


@dataclass(frozen=True)
class Group:
    """Channels whose own signals have much the same spectrum, and so can share one fit.

    Attributes:
        noise: Of the residual, and `alone` of the signal: what its own past alone would leave.
        mixture: (channels,) weights of the prediction's leading component.
        scales: That component's and the leading terms' factors, for unit innovations.
    """

    channels: np.ndarray
    coupling: Coupling
    noise: Noise
    alone: Noise
    mixture: np.ndarray
    scales: np.ndarray


@dataclass(frozen=True)
class Lesson:
    """The couplings of every channel.

    Attributes:
        samples: How many it was learnt from.
        limits: For `guarded`.
        wander: How far the level of each channel's prediction drifts.
        cycle: If given, terms and groups are about the samples less their recurrences.
    """

    terms: Terms
    groups: list[Group]
    samples: int
    limits: np.ndarray
    wander: np.ndarray
    cycle: Cycle | None

    @cached_property
    def reach(self) -> tuple[int, int]:
        """How many earlier samples the couplings use, and how many later ones."""
        behind, ahead = np.max([group.coupling.reach for group in self.groups], axis=0)
        return int(behind), int(ahead)

    def predict(self, terms: np.ndarray, start: int, end: int) -> np.ndarray:
        """(channels, end - start) by the lasting couplings."""
        prediction = np.empty((sum(len(group.channels) for group in self.groups), end - start))
        for group in self.groups:
            prediction[group.channels] = group.coupling.predict(terms, start, end)
        return prediction


def most_samples(channels: int) -> int:
    """How many a lesson is learnt from. Many channels prove a coupling with fewer."""
    return max(MAX_VALUES // channels, MIN_BUDGET)


def parts_of(count: int) -> list[tuple[int, int]]:
    return list(pairwise(np.linspace(0, count, PARTS + 1).astype(int).tolist()))


def excerpts(
    signal: np.ndarray, others: np.ndarray, parts: list[tuple[int, int]], most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the parts, `most` samples in all, with the others missing at each join."""
    if sum(end - first for first, end in parts) == signal.shape[1] <= most:
        return signal, others
    taught = np.concatenate([np.arange(*part)[-(most // len(parts)) :] for part in parts])
    joined = others[:, taught]
    joined[:, 1:][:, np.diff(taught) > 1] = np.nan
    return signal[:, taught], joined


@one_thread()
def learn(past: Past, start: int, end: int, ahead: int, earlier: Lesson | None) -> Lesson | None:
    """The better of two lessons: of the samples as they are, and less their recurrences."""
    signal, others = past.measured(start, end)
    plain_start = earlier if earlier and not earlier.cycle else None
    taught = excerpts(signal, others, parts_of(end - start), most_samples(len(signal)))
    if (plain := learn_filters(*taught, ahead, plain_start)) is None:
        return None
    lesson, residual = plain
    if (cycle := Cycle.find(lesson.terms, others)) is None:
        return lesson
    if not _others_repeat(cycle, others, ahead):
        return lesson
    count = min(end - start, TRIED_PERIODS * cycle.period)
    recurrences = Recurrences(cycle, past, ahead, end)
    recurring = np.split(recurrences(end - count, end), [len(signal)])
    own, other = signal[:, -count:] - recurring[0], others[:, -count:] - recurring[1]
    # The sensor must repeat too, or this short trial would only show how its noise comes and goes.
    if _log_power(own) > _log_power(signal[:, -count:]) - LEAST_RECURRING:
        return lesson
    if (second := learn_filters(own, other, recurrences.spare_ahead, None, curved=False)) is None:
        return lesson
    if _expected_error(*second) < _expected_error(lesson, residual[:, -count:]):
        groups = [replace(g, alone=Noise.alone(signal[g.channels])) for g in second[0].groups]
        return replace(lesson, terms=second[0].terms, groups=groups, cycle=cycle)
    return lesson


def learn_filters(
    signal: np.ndarray, others: np.ndarray, ahead: int, earlier: Lesson | None, curved: bool = True
) -> tuple[Lesson, np.ndarray] | None:
    """A lesson and its residual, from (channels, n) samples; None if too many of those are NaN."""
    others = without_wild(others)
    measured, present = ~np.isnan(signal), ~np.isnan(others)
    useful = measured.any(axis=0) & present.any(axis=0)
    # A channel that is mostly missing is left out, or it would take the others' samples with it.
    sound = 2 * (present & useful).sum(axis=1) > useful.sum()
    known = useful & present[sound].all(axis=0)
    if known.sum() < LEAST_SAMPLES or not sound.any():
        return None
    terms = Terms.of(np.where(sound[:, None], others, np.nan), earlier is not None)
    inputs, residual = terms(bridged(others, present)), np.where(known, signal, np.nan)
    before = earlier.predict(inputs, 0, len(known)) if earlier else 0
    groups, wander = [], np.zeros(len(signal))
    for channels in alike(bridged(residual - before, measured & known)):
        own = residual[channels]
        fit = CouplingFit(
            own, inputs if curved else inputs[: terms.linear_count], terms.linear_count, ahead
        )
        coupling, noise, prediction = fit(_inherited(channels, earlier), ROUNDS[bool(earlier)])
        coupling, prediction = without_foreign_drift(coupling, own, inputs, prediction, noise)
        groups.append(
            _group(channels, coupling, noise, own, prediction, inputs[: min(len(others), LEADING)])
        )
        residual[channels] -= prediction
        wander[channels] = 4 * np.multiply(*drift(prediction[:, ::4]))
    return Lesson(terms, groups, int(known.sum()), usual_limits(signal), wander, None), residual


def _others_repeat(cycle: Cycle, others: np.ndarray, ahead: int) -> bool:
    """Whether they are mostly recurrence in one of the last cycles. That spares a long trial."""
    (alone := Past(0, len(others))).append(others[:0], others)
    rows = alone.others(start := alone.end - 3 * cycle.period, alone.end)
    left = rows - Recurrences(cycle, alone, ahead, alone.end)(start, alone.end)
    before, after = (part.reshape(len(rows), 3, -1).var(axis=2) for part in (rows, left))
    return bool((after < before / 2).any())


def _expected_error(lesson: Lesson, residual: np.ndarray) -> float:
    """The channels' mean log power on new samples, on which each tile does a little worse.

    Half of it is that of the innovations, or a gain in a loud band would hide harm to a quiet one.
    """
    tiles = sum(len(group.coupling.tiles) for group in lesson.groups) / len(lesson.groups)
    optimism = max(TILE_SAMPLES / lesson.samples, TILE_OPTIMISM) * min(tiles, DOUBTED_TILES)
    return _log_power(residual) / 2 + np.log(Noise.alone(residual).deviations).mean() + optimism


def _log_power(rows: np.ndarray) -> float:
    return np.log(bridged(rows, ~np.isnan(rows)).var(axis=1) + 1e-300).mean()


def _inherited(channels: np.ndarray, earlier: Lesson | None) -> Coupling:
    """The coupling of the earlier group that had most of these channels."""
    if earlier is None:
        return Coupling.none(len(channels))
    group = max(earlier.groups, key=lambda group: np.isin(channels, group.channels).sum())
    same = group.channels[:, None] == channels
    return Coupling(group.coupling.tiles, group.coupling.coefficients @ same)


def _group(
    channels: np.ndarray,
    coupling: Coupling,
    noise: Noise,
    signal: np.ndarray,
    prediction: np.ndarray,
    leading: np.ndarray,
) -> Group:
    known = ~np.isnan(signal).all(axis=0)
    alone = Noise.alone(signal) if len(coupling.tiles) else noise
    relative = prediction / noise.deviations[:, None]
    mixture = np.linalg.eigh(relative @ relative.T)[1][:, -1] / noise.deviations
    white = convolve(bridged(np.vstack([mixture @ prediction, leading]), known), noise.whitener)
    spread = white.std(axis=1)
    scales = np.divide(1, spread, np.zeros_like(spread), where=spread > 0)
    return Group(channels, coupling, noise, alone, mixture, scales)
