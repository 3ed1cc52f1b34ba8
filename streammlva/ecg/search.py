"""Finds trains of like beats in a reference, with no template to start from.

Many guesses at the beat's shape are ranked by how rhythmic their output is. The best are refined:
find the rhythm, average its beats, match a filter to the average.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct
from scipy.linalg import blas, solve_triangular
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from streammlva.ecg.detector import (
    NO_BEATS,
    PEAK_WIDTH,
    PRIOR_WEIGHT,
    Detector,
    around,
    best_rhythm,
    excess_power,
    near,
    patches,
    peak_power,
    running_noise,
    typical_of_neighbours,
)
from streammlva.ecg.physiology import ADULT, FETUS, LIKELY, RATE_HZ, Physiology
from streammlva.waveform.covariance import robust_covariance, robust_weights, whitener
from streammlva.waveform.envelope import peak_autocorrelation

# More leads than this are reduced to their principal components, to bound the fit's cost.
MAX_LEADS = 8
# Guesses are made of Gaussian wavelets of so many orders, on each lead.
WAVELET_ORDERS = 4
# The search's budget: guesses copied from the signal, and refined; and rounds for each.
TRIES, ROUNDS = 8, 3
MIN_BEATS = 5
# Guesses whose outputs correlate more than this have found the same thing.
SAME = 0.8
# A peak counts from this many standard deviations, and for at most twice as many more.
PEAK_FLOOR = 1.5
# Seconds over which a rate is steady enough to show in an autocorrelation.
STEADY_S = 9
# White noise is added to the noise's covariance, so that no filter leans on a band that is empty.
WHITE_SHARE = 3e-3


@dataclass(frozen=True)
class Train:
    """A rhythm's score in nats, its detector, and its beats as fractional rows."""

    score: float
    detector: Detector
    beats: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return np.rint(self.beats).astype(np.int64)

    @property
    def rr_s(self) -> float:
        """The usual interval; over pairs, so that bigeminy has one too."""
        return float(np.median(self.beats[2:] - self.beats[:-2])) / 2 / RATE_HZ


class Search:
    """A search of (n, leads) samples. A direction is a filter on their whitened patches.

    For a residual, `neighbours` and `maternal_beats` say where the mother leaves something behind.
    With a `white_share` over 1 the filters are plain templates. They are blind below `ignored_hz`.
    """

    def __init__(
        self,
        heart: Physiology,
        signal: np.ndarray,
        clean: np.ndarray,
        neighbours: np.ndarray | None = None,
        maternal_beats: np.ndarray = NO_BEATS,
        white_share: float = WHITE_SHARE,
        ignored_hz: float = 0.0,
    ) -> None:
        self._heart, self._clean, self._maternal = heart, clean, maternal_beats
        self._neighbours = None if neighbours is None else neighbours[::2]
        self._near_mother = near(np.arange(len(clean)), maternal_beats, ADULT.qrs // 2)
        self.duration_s = clean.sum() / RATE_HZ
        covariance = robust_covariance(signal, heart.cycle, clean)
        self._lead_mix = whitener(covariance)
        if signal.shape[1] > MAX_LEADS:
            self._lead_mix = self._lead_mix @ np.linalg.eigh(covariance)[1][:, -MAX_LEADS:]
        leads = (signal @ self._lead_mix * clean[:, None]).astype("f4")
        self._patches, self._weights = patches(leads, heart.qrs), clean.astype("f4")
        slow = dct(np.eye(heart.qrs), norm="ortho")[
            :, : round(2 * heart.qrs * ignored_hz / RATE_HZ)
        ]
        added = white_share * np.eye(heart.qrs) + slow @ slow.T / WHITE_SHARE
        for _ in range(2):
            self._whiten(np.kron(added, np.eye(leads.shape[1])))
        self._wavelets = self._whitened_wavelets()
        # An orthonormal basis of the whitened patches that could be a QRS complex.
        basis = np.linalg.svd(self._wavelets.reshape(len(self._whitener), -1), False)[0]
        self._basis = basis[:, : WAVELET_ORDERS * leads.shape[1]].astype("f4")

    def _whiten(self, added: np.ndarray) -> None:
        """Whiten the patches, then weigh down bursts and what the mother leaves behind."""
        weights = self._weights[::2]
        rows = self._patches[::2] * np.sqrt(weights)[:, None]
        self._root = np.linalg.cholesky(rows.T @ rows / weights.sum() + added)
        self._whitener = solve_triangular(self._root, np.eye(len(added)), lower=True).T
        self._white = blas.strmm(1, self._whitener.T, self._patches.T, lower=True).T
        self._energy = np.vecdot(self._white, self._white) + 1e-9
        self._weights = np.minimum(
            robust_weights(self._energy, self._heart.cycle, self._clean),
            robust_weights(self._of_neighbours(self._energy), 1, self._clean),
        ).astype("f4")

    def _of_neighbours(self, values: np.ndarray) -> np.ndarray:
        if self._neighbours is None:
            return np.ones(len(values))
        return np.repeat(typical_of_neighbours(values, self._neighbours), 2)[: len(values)]

    def _whitened_wavelets(self) -> np.ndarray:
        """Whitened patches of each wavelet on each lead alone: (size, orders, leads)."""
        qrs = self._heart.qrs
        time = (np.arange(qrs)[:, None] - qrs // 2) / (qrs / 8)
        shapes = time ** np.arange(WAVELET_ORDERS) * np.exp(-(time**2) / 2)
        wavelets = self._whitener.T @ np.kron(shapes, self._lead_mix.T)
        return wavelets.reshape(len(wavelets), WAVELET_ORDERS, -1)

    def direction_of(self, shape: np.ndarray) -> np.ndarray:
        return (shape @ self._lead_mix).ravel() @ self._whitener

    def guesses(self) -> Iterator[np.ndarray]:
        """The most rhythmic few directions that differ from each other, best first."""
        basis, heart = self._basis, self._heart
        compact = self._white @ basis * (np.sqrt(self._weights) * ~self._near_mother)[:, None]
        energy = (compact**2).sum(axis=1)
        sharpness = energy / _level(np.sqrt(energy)) ** 2
        events = find_peaks(sharpness, distance=FETUS.refractory)[0]
        events = events[np.argsort(-sharpness[events])[:TRIES]]
        plain = basis.T @ self._wavelets[:, :2].reshape(len(basis), -1).astype("f4")
        starts = np.hstack([compact[events].T, plain[:, : plain.shape[1] // 2]])
        guesses = np.hstack([_sharpened(compact, starts), plain, -plain])
        pulses = self._pulses(compact @ guesses)
        lags = slice((heart.refractory + PEAK_WIDTH) // 2, round(heart.max_rr_s * RATE_HZ / 2))
        rhythmic = peak_autocorrelation(pulses, lags, round(STEADY_S * RATE_HZ / 2))
        outlines = uniform_filter1d(pulses, FETUS.qrs, axis=0)[::2]
        outlines /= np.linalg.norm(outlines, axis=0) + 1e-9
        chosen: list[int] = []
        for number in np.argsort(-rhythmic / (pulses.var(axis=0) + 1e-9)).tolist():
            if len(chosen) < TRIES and not (outlines[:, number] @ outlines[:, chosen] > SAME).any():
                chosen.append(number)
                yield basis @ guesses[:, number]

    def _pulses(self, outputs: np.ndarray) -> np.ndarray:
        """Each output's peaks at half the rate, without what follows the mother's cycle."""
        pulses = uniform_filter1d(_excess(outputs / _level(outputs)), PEAK_WIDTH, axis=0)[::2]
        pulses -= uniform_filter1d(pulses, ADULT.qrs, axis=0)
        if len(self._maternal) > 2:
            rows, beats = 2 * np.arange(len(pulses)), self._maternal
            nearest = beats[np.searchsorted((beats[1:] + beats[:-1]) / 2, rows)]
            phase = np.clip((rows - nearest + ADULT.cycle) // 2, 0, ADULT.cycle)
            members = (phase == np.arange(ADULT.cycle + 1)[:, None]).astype("f4")
            pulses -= (members @ pulses / np.maximum(members.sum(axis=1), 1)[:, None])[phase]
        return pulses

    def _detector(self, direction: np.ndarray) -> tuple[Detector, np.ndarray, np.ndarray]:
        """A detector whose height even the slowest heart's peaks reach, its output and noise."""
        direction, qrs = direction / (np.linalg.norm(direction) or 1.0), self._heart.qrs
        output = (self._white @ direction.astype("f4")).astype(float)
        running, power = running_noise(output), peak_power(output)
        typical = self._of_neighbours(power)
        usual = np.median(typical[self._clean]) or 1.0
        noise, excess = float(np.median(running[self._clean])), excess_power(typical / usual)
        scores = output / np.sqrt(running + excess * noise + 1e-9) * ~self._near_mother
        tallest = np.sort(scores[find_peaks(scores, distance=ADULT.refractory)[0]])
        tallest = tallest[-round(2 * self.duration_s / self._heart.max_rr_s) :]
        detector = Detector(
            shape=(self._root @ direction).reshape(qrs, -1) @ np.linalg.pinv(self._lead_mix),
            taps=(self._whitener @ direction).reshape(qrs, -1) @ self._lead_mix.T,
            height=max(np.median(tallest) * noise**0.5 if len(tallest) else 0.0, 1e-6),
            noise=noise,
            reference_power=(power / usual).astype("f4")[: 0 if self._neighbours is None else None],
        )
        return detector, output, detector.variance(running, excess)

    def carried_over(self, previous: Detector) -> Detector:
        """An earlier detector's shape and height, matched to this reference's noise."""
        direction = self.direction_of(previous.shape)
        gain = float(np.linalg.norm(direction))
        return replace(self._detector(direction)[0], height=max(previous.height * gain, 1e-6))

    def refine(self, direction: np.ndarray, rounds: int = ROUNDS) -> Train:
        detector, output, variance = self._detector(direction)
        score = 0.0
        for _ in range(rounds):
            peaks, last_score = detector.peaks(output, variance, self._maternal), score
            score, found = best_rhythm(self._heart, peaks, len(output))
            if len(found) < MIN_BEATS:
                return Train(0.0, detector, found)
            beats = np.rint(found).astype(np.int64)
            energy = np.maximum(self._energy[beats], np.median(self._energy[beats]))
            weights = self._weights[beats] / variance[beats] / energy
            weights /= weights.sum() or 1.0
            shift = self._off_centre(beats, weights)
            shapes = self._white.take(beats + shift, axis=0, mode="clip")
            direction = weights @ shapes
            # Each beat is measured against the mean of the others, or noise would match itself.
            others = direction - weights[:, None] * shapes
            heights = (shapes * others).sum(axis=1) / (np.linalg.norm(others, axis=1) + 1e-30)
            detector, output, variance = self._detector(direction)
            detector = replace(detector, height=max(float(np.median(heights)), 1e-6))
            if last_score and score < last_score + LIKELY:
                break
        return Train(score, detector, (found + shift).clip(0, len(output) - 1))

    def _off_centre(self, beats: np.ndarray, weights: np.ndarray) -> int:
        """How far the QRS complex is from the beats: a guess may have caught an edge or T wave."""
        shifts = np.arange(-FETUS.refractory, FETUS.refractory + 1)
        means = np.tensordot(weights.astype("f4"), around(self._white, beats, len(shifts)), 1)
        strength = ((means @ self._basis) ** 2).sum(axis=1) ** 2
        strength *= np.abs(shifts - shifts[strength.argmax()]) <= self._heart.qrs // 2
        return int(shifts @ strength / (strength.sum() or 1.0))


def _level(outputs: np.ndarray) -> np.ndarray:
    power = outputs * outputs
    running = uniform_filter1d(power, FETUS.cycle, axis=0)
    return np.sqrt((1 - PRIOR_WEIGHT) * running + PRIOR_WEIGHT * power.mean(axis=0) + 1e-9)


def _excess(scores: np.ndarray) -> np.ndarray:
    """What stands out of the noise, with no artefact counting for more than a clear beat."""
    return np.clip(scores - PEAK_FLOOR, 0, 2 * PEAK_FLOOR)


def _sharpened(compact: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """Move each guess to the mean of the patches in which it stands out, as ICA would."""
    for _ in range(2 * ROUNDS):
        outputs = compact @ (guesses / (np.linalg.norm(guesses, axis=0) + 1e-9))
        level = _level(outputs)
        guesses = compact.T @ (_excess(outputs / level) ** 2 / level)
    return guesses
