"""What a train of beats is: one comparison of explanations, for each of which evidence adds up.

No measure refuses a train alone. Widths and sizes are relative to the mother's beats, and heights
to the noise, so an amplifier's band and gain cancel.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from streammlva.ecg import identity
from streammlva.ecg.detector import MIN_SNR
from streammlva.ecg.physiology import ADULT, ADULT_HZ, FETUS, LIKELY, MAX_LLR, RATE_HZ
from streammlva.ecg.search import Train
from streammlva.stream.events import Reason

Explanation = Literal["fetus", "mother", "machine", "muscle", "noise"]
REASONS: dict[Explanation, Reason] = {
    "mother": "maternal rate",
    "machine": "interference",
    "muscle": "interference",
}
# The repeatability of a QRS complex, and of a burst of muscle.
QRS_REPEATS, BURST_REPEATS = 0.9, 0.45
# What a search can make of noise: nats per root of the filter's size, and per second.
FITTED_NATS, NATS_PER_S = 3.0, 0.5
# The evidence in an octave of width, which is what parts a fetal complex from an adult's.
OCTAVE_NATS = 12.0


class Yardstick(NamedTuple):
    """Her beats; or, while she is sought, an adult's as large as the recording's tallest peaks.

    `calm` is the evidence that no motion lies between them, and `doubt` that they are not hers.
    """

    size: float
    calm: float
    centroid_hz: float = ADULT_HZ
    beats: np.ndarray | None = None
    doubt: float = 0.0


@dataclass(frozen=True, eq=False)
class Verdict:
    """A train, its size as a share of the yardstick's, and the nats for each explanation."""

    train: Train
    size: float
    nats: dict[Explanation, float]

    @property
    def winner(self) -> Explanation:
        return max(self.nats, key=self.nats.__getitem__)

    @property
    def strength(self) -> float:
        """By how much the winner beats noise."""
        return self.nats[self.winner] - self.nats["noise"]

    @property
    def margin(self) -> float:
        """By how much the winner beats the next best."""
        return float(np.diff(sorted(self.nats.values()))[-1])


def explain(train: Train, signal: np.ndarray, hers: Yardstick) -> Verdict:
    """Weigh a train with a positive score, which was found in these (n, leads) samples."""
    beats, detector = train.rows, train.detector
    lead, spectrum = identity.best_lead(signal, detector.shape), identity.Spectrum(signal, beats)
    size, locked, second = spectrum.size / hers.size, 0.0, hers.beats is not None
    if hers.beats is not None:
        spectrum = identity.Spectrum(lead, beats)
        # Independence proves less than a lock: in heart block, her own P waves are independent.
        locked = max(identity.locked_llr(beats, hers.beats), -LIKELY)
    # In octaves: 0 for her, and 1 for a fetus. Beside paced beats, a P wave would look narrow.
    narrowness = math.log2(spectrum.centroid_hz / max(hers.centroid_hz, ADULT_HZ))
    wide = -OCTAVE_NATS * np.clip(narrowness, -1, 0.5)
    adult = wide + MAX_LLR * min(size, 1)
    if_adult, if_not = -np.logaddexp(0, [-adult, adult])
    repeats = identity.repeatability(detector.output(signal), beats)
    unlike = MAX_LLR * (QRS_REPEATS - repeats) / (QRS_REPEATS - BURST_REPEATS)
    clock = min(identity.clock_llr(train.beats / RATE_HZ, detector.timing_error_s), MAX_LLR)
    spike = OCTAVE_NATS / 2 * max(narrowness - 1, 0)
    p_wave = MAX_LLR * max(identity.p_wave(lead, beats) ** 2 - 0.5, 0)
    # Real noise is not Gaussian, and its rhythms can score high, so only doublings are counted.
    # A height counts as far as the score bears it out.
    chance = FITTED_NATS * math.sqrt(detector.taps.size) + NATS_PER_S * len(signal) / RATE_HZ
    snr = min(detector.snr, math.sqrt(train.score))
    rhythm = LIKELY * math.log2(train.score / chance * snr / MIN_SNR)
    nats: dict[Explanation, float] = {
        "fetus": rhythm + if_not + FETUS.rate_llr(train.rr_s),
        "mother": rhythm + if_adult + ADULT.rate_llr(train.rr_s) + locked + hers.doubt,
        "machine": rhythm + if_not + clock + spike + unlike - p_wave - LIKELY,
        "muscle": rhythm + if_not + 2 * unlike - MAX_LLR,
        # Electrode motion is slower than the heart that is sought, and differs each time.
        "noise": max(wide + second * OCTAVE_NATS / 2 + unlike / 2 - hers.calm, 0),
    }
    return Verdict(train, size, nats)


def reason_among(verdicts: Iterable[Verdict]) -> Reason | None:
    """What the strongest train was, if it was more than noise."""
    strongest = max(verdicts, key=lambda verdict: verdict.strength, default=None)
    return REASONS.get(strongest.winner) if strongest else None
