"""All that is learnt at once from a stretch of the past."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streammlva.cleaning.coupling import Coupling, CouplingFit
from streammlva.cleaning.filtering import convolve
from streammlva.cleaning.flatness import longest_sound_runs
from streammlva.cleaning.guard import usual_limits
from streammlva.cleaning.past import Past
from streammlva.cleaning.recurrences import Cycle, Recurrences
from streammlva.cleaning.terms import LEADING, Terms
from streammlva.cleaning.whitening import Noise, alike, bridged

# Fewer known samples than this teach nothing.
LEAST_SAMPLES = 32
# Recurrences are tried on this many periods.
TRIED_PERIODS = 32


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
    """Attributes:
    samples: How many it was learnt from.
    limits: For the `Guard`.
    longest_runs: For the signal and then the others, the limits of `FlatRuns`.
    cycle: If given, all the rest is about the samples less their recurrences.
    """

    terms: Terms
    groups: list[Group]
    samples: int
    limits: np.ndarray
    longest_runs: np.ndarray
    cycle: Cycle | None

    @cached_property
    def reach(self) -> tuple[int, int]:
        """How many earlier samples the couplings use, and how many later ones."""
        behind, ahead = np.max([group.coupling.reach for group in self.groups], axis=0)
        return int(behind), int(ahead)

    @cached_property
    def scales(self) -> np.ndarray:
        """(channels,) factors that give each channel's noise innovations of unit variance."""
        order = np.argsort(np.concatenate([group.channels for group in self.groups]))
        return 1 / np.concatenate([group.noise.deviations for group in self.groups])[order]

    def predict(self, terms: np.ndarray, start: int, end: int) -> np.ndarray:
        """(channels, end - start) by the lasting couplings."""
        prediction = np.empty((sum(len(group.channels) for group in self.groups), end - start))
        for group in self.groups:
            prediction[group.channels] = group.coupling.predict(terms, start, end)
        return prediction


def learn(past: Past, start: int, end: int, ahead: int, earlier: Lesson | None) -> Lesson | None:
    """The better of two lessons: of the samples as they are, and less their recurrences."""
    signal, others = past.measured(start, end)
    plain_start = earlier if earlier and not earlier.cycle else None
    if (plain := learn_filters(signal, others, ahead, plain_start)) is None:
        return None
    lesson, residual = plain
    if (cycle := Cycle.find(lesson.terms, others)) is None:
        return lesson
    count, recurrences = (
        min(end - start, TRIED_PERIODS * cycle.period),
        Recurrences(cycle, past, ahead, end),
    )
    recurring = np.split(recurrences(end - count, end), [len(signal)])
    own, other = signal[:, -count:] - recurring[0], others[:, -count:] - recurring[1]
    if (second := learn_filters(own, other, recurrences.spare_ahead, None, curved=False)) is None:
        return lesson
    if _log_power(second[1]) < _log_power(residual[:, -count:]):
        groups = [replace(g, alone=Noise.alone(signal[g.channels])) for g in second[0].groups]
        return replace(lesson, terms=second[0].terms, groups=groups, cycle=cycle)
    return lesson


def learn_filters(
    signal: np.ndarray, others: np.ndarray, ahead: int, earlier: Lesson | None, curved: bool = True
) -> tuple[Lesson, np.ndarray] | None:
    """A lesson and its residual, from (channels, n) samples; None if too many of those are NaN."""
    measured, present = ~np.isnan(signal), ~np.isnan(others)
    useful = measured.any(axis=0) & present.any(axis=0)
    # A channel that is mostly missing is left out, or it would take the others' samples with it.
    sound = 2 * (present & useful).sum(axis=1) > useful.sum()
    known = useful & present[sound].all(axis=0)
    if known.sum() < LEAST_SAMPLES or not sound.any():
        return None
    terms = Terms.of(np.where(sound[:, None], others, np.nan), earlier.terms if earlier else None)
    inputs, residual = terms(bridged(others, present)), np.where(known, signal, np.nan)
    before = earlier.predict(inputs, 0, len(known)) if earlier else 0
    groups = []
    for channels in alike(bridged(residual - before, measured & known)):
        own = residual[channels]
        fit = CouplingFit(
            own, inputs if curved else inputs[: terms.linear_count], terms.linear_count, ahead
        )
        coupling, noise, prediction = fit(_inherited(channels, earlier))
        groups.append(
            _group(channels, coupling, noise, own, prediction, inputs[: min(len(others), LEADING)])
        )
        residual[channels] -= prediction
    runs = longest_sound_runs(np.vstack([signal, others]))
    return Lesson(terms, groups, int(known.sum()), usual_limits(signal), runs, None), residual


def _log_power(residual: np.ndarray) -> float:
    return np.log(bridged(residual, ~np.isnan(residual)).var(axis=1) + 1e-300).mean()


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
