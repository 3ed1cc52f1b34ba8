"""The mother's heart: a detector for it, and the mixture of leads that shows it best."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, find_peaks, sosfiltfilt

from streammlva.ecg.detector import (
    MASKED,
    Detector,
    Peaks,
    around,
    best_rhythm,
    near,
    running_max,
    running_noise,
)
from streammlva.ecg.envelope import QRS, QrsEnvelope
from streammlva.ecg.explanations import Verdict, Yardstick, explain, reason_among
from streammlva.ecg.identity import Spectrum
from streammlva.ecg.physiology import ADULT, CERTAIN, LIKELY, MAX_LLR, RATE_HZ
from streammlva.ecg.search import WHITE_SHARE, Search, Train
from streammlva.stream.events import Reason

# Electrode motion lies mostly below this, and QRS complexes mostly above.
MOTION_HZ = 12.0
# Below this lies most of an adult's QRS complex, and little of a fetus's narrower one.
SLOW_HZ = 20.0
# With this much white noise a filter is a plain template, which tells her beats from the fetus's.
PLAIN = 3.0
# A peak of the filter's output below this share of those beside it is their side lobe.
MAIN_LOBE = 0.9
_LOW_PASSES = {hz: butter(2, hz, fs=RATE_HZ, output="sos") for hz in (SLOW_HZ / 2, SLOW_HZ)}


@dataclass(frozen=True)
class Mother:
    """What a reference shows of her.

    Attributes:
        beats: The rows of her beats; if she was not found, of the tallest peaks.
        calm, doubt: As a `Yardstick` has them.
        in_motion: Whether she shows best above the band of motion.
        reason: What hid her, if she was not found.
    """

    beats: np.ndarray
    detector: Detector | None = None
    envelope: QrsEnvelope | None = None
    calm: float = 0.0
    doubt: float = 0.0
    in_motion: bool = False
    reason: Reason | None = None


class MaternalPeaks(NamedTuple):
    """Her candidate beats; those of her usual shape; and the background, relative to her beats."""

    peaks: Peaks = Peaks()
    matched: Peaks = Peaks()
    background: float = 0.0


def find_mother(signal: np.ndarray, clean: np.ndarray) -> Mother:
    """She is the best of the trains that a mother explains. Each is weighed alone."""
    slow = [_low_passed(signal, clean, hz) for hz in _LOW_PASSES]
    peaks_of_each = list(map(_tallest_peaks, slow))
    if len(tallest := peaks_of_each[-1]) <= 2:
        return Mother(tallest, reason="no maternal signal")
    calm = QrsEnvelope.fit(signal, tallest).calm(signal, clean)
    adult = Yardstick(Spectrum(signal, tallest).full_size, calm)

    def weighed(trains: Iterable[Train]) -> list[Verdict]:
        return [explain(train, signal, adult) for train in trains if train.score > 0]

    # In quiet her beats are the tallest slow peaks, and that nearly always settles it.
    verdicts = plain = weighed(_of_tallest_peaks(signal, clean, slow, peaks_of_each))
    best = best_mother(plain)
    if best is None or min(best.margin, best.strength - LIKELY) < CERTAIN:
        # In electrode motion those peaks are artefacts, and she shows only above their band.
        search = Search(ADULT, signal, clean, ignored_hz=MOTION_HZ)
        verdicts = plain + weighed(map(search.refine, search.guesses()))
        best = best_mother(verdicts)
    if best is None:
        return Mother(tallest, reason=reason_among(verdicts) or "no maternal signal")
    detector, envelope = best.train.detector, QrsEnvelope.fit(signal, best.train.rows)
    peaks = maternal_peaks(detector, envelope, signal * clean[:, None]).peaks
    beats = np.rint(best_rhythm(ADULT, peaks, len(signal))[1]).astype(np.int64)
    calm, doubt = envelope.calm(signal, clean), max(CERTAIN - best.strength, 0)
    # Above that band, a fetus of half her size would outweigh her and be taken out in her stead.
    rivalled = any(v.winner == "fetus" and 2 * v.size > best.size for v in verdicts)
    in_motion = not (calm or rivalled or best in plain)
    return Mother(beats, detector, envelope, calm, doubt, in_motion)


def best_mother(verdicts: Iterable[Verdict]) -> Verdict | None:
    """Of two hearts the larger is she, and of two trains of one heart the fuller is best."""

    def merit(verdict: Verdict) -> float:
        return min(verdict.margin, CERTAIN) + LIKELY * math.log2(verdict.size * verdict.train.score)

    return max((v for v in verdicts if v.winner == "mother"), key=merit, default=None)


def maternal_peaks(
    detector: Detector, envelope: QrsEnvelope | None, signal: np.ndarray
) -> MaternalPeaks:
    """Models of format 1 have no envelope, and find only her usual beats."""
    output = detector.output(signal)
    rows, llrs = detector.peaks(output, detector.variance(running_noise(output)))
    # A side lobe can have the usual height too, of a beat that is larger or upside down.
    at = np.rint(rows).astype(np.int64)
    main = output[at] >= MAIN_LOBE * running_max(np.abs(output), len(detector.taps))[at]
    matched = Peaks(rows[main], llrs[main])
    if envelope is None:
        return MaternalPeaks(matched, matched)
    level = envelope.level(signal)
    found, background = envelope.beats(level)
    # Where both find a beat, the matched filter times it better.
    reach = ADULT.qrs + QRS // 2
    both = near(matched.rows, found, reach) & (matched.llrs > LIKELY)
    others = found[~near(found, matched.rows[both], reach)]
    rows = np.concatenate([matched.rows, others])
    llrs = np.where(both, MAX_LLR, matched.llrs)
    llrs = np.concatenate([llrs, MAX_LLR + np.log(np.minimum(level[others], 1))])
    order = rows.argsort()
    return MaternalPeaks(Peaks(rows[order], llrs[order]), matched, background)


def maternal_mix(signal: np.ndarray, clean: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """Lead weights that raise the mother's QRS complex highest above all that lies between.

    Without a thorax lead this stands in for one; and it keeps the fetus out even where an
    abdomen lead shows the fetus larger than the mother.
    """
    during = near(np.arange(len(signal)), beats, MASKED)
    inside, outside = _low_passed(signal, clean, SLOW_HZ)[during], signal[~during & clean]
    hers = inside.T @ inside / max(1, len(inside))
    rest = outside.T @ outside / max(1, len(outside)) + WHITE_SHARE * np.diag(np.diag(hers))
    mix = eigh(hers, rest + 1e-9 * np.eye(len(rest)))[1][:, -1] * signal.any(axis=0)
    return mix / ((signal[clean] @ mix).std() or 1.0)


def _of_tallest_peaks(
    signal: np.ndarray, clean: np.ndarray, slow: list[np.ndarray], tallest: list[np.ndarray]
) -> Iterator[Train]:
    search = Search(ADULT, signal, clean, white_share=PLAIN)
    for low_passed, beats in zip(slow, tallest, strict=True):
        if len(beats) > 2:
            shape = around(signal, _most_alike(low_passed, beats), ADULT.qrs).mean(axis=0)
            yield search.refine(search.direction_of(shape), 2)


def _low_passed(signal: np.ndarray, clean: np.ndarray, cutoff_hz: float) -> np.ndarray:
    return sosfiltfilt(_LOW_PASSES[cutoff_hz], signal, axis=0) * clean[:, None]


def _tallest_peaks(slow: np.ndarray) -> np.ndarray:
    """The tallest peaks of (n, leads), each lead counting by how far its own stand out."""
    power = slow**2
    top = _usual_peak(power) + 1e-30
    prominence = np.sqrt(top / (np.median(power, axis=0) + WHITE_SHARE**2 * top))
    level = uniform_filter1d(np.minimum(power / top, 1) @ prominence, QRS)
    return find_peaks(level, _usual_peak(level) / 2, distance=ADULT.refractory)[0]


def _usual_peak(values: np.ndarray) -> np.ndarray:
    span = round(ADULT.max_rr_s * RATE_HZ)
    spans = values[: len(values) // span * span].reshape(-1, span, *values.shape[1:])
    return np.median(spans.max(axis=1), axis=0)


def _most_alike(slow: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """The half of the beats that are most like the commonest shape, each aligned with it."""
    shifts = np.arange(-(QRS // 2), QRS // 2 + 1)
    shapes = around(slow, (beats[:, None] + shifts).ravel(), ADULT.qrs)
    shapes = shapes.reshape(len(beats), len(shifts), -1)
    shapes /= np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-30
    correlations = shapes @ shapes[:, QRS // 2].T
    correlations = correlations[:, :, np.median(correlations.max(axis=1), axis=0).argmax()]
    likeness = correlations.max(axis=1)
    return (beats + shifts[correlations.argmax(axis=1)])[likeness >= np.median(likeness)]
