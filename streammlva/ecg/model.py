"""What a fit learns about both hearts, as it goes into the model's file."""

from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np

from streammlva.cleaning.templates.separator import Separated
from streammlva.ecg.detector import Detector
from streammlva.ecg.envelope import QrsEnvelope
from streammlva.ecg.explanations import REASONS, Verdict, Yardstick, explain, reason_among
from streammlva.ecg.identity import STEADIEST, Spectrum, clock_llr
from streammlva.ecg.maternal import Mother
from streammlva.ecg.physiology import FETUS, LIKELY, MAX_LLR, RATE_HZ
from streammlva.ecg.search import Search
from streammlva.manifold.packing import pack, unpack
from streammlva.stream.preset import PresetState
from streammlva.waveform.windows import filtered

# At this SNR nearly every beat is clear, so seconds without a clear one mean a change.
CLEAR_SNR = 6.0


@dataclass(frozen=True)
class HeartModel:
    """Models of format 1 have only the first three fields.

    Attributes:
        abdomen: Numbers that sensor's channels among all.
        high_pass: The taps that bring a wide band down to the detectors' own.
        reason: Why the fit found no fetus, if it knows.
        clear: (2,), whether the fit saw the mother, and the fetus, at `CLEAR_SNR`.
        steady: Whether the fit accepted a fetus that may pass for a clock any moment.
        carried_over: Whether the fetal detector is an earlier fit's, because this one found none.
    """

    maternal: Detector | None
    fetal: Detector | None
    abdomen: np.ndarray
    envelope: QrsEnvelope | None = None
    high_pass: np.ndarray | None = None
    reason: str | None = None
    clear: np.ndarray | None = None
    steady: bool | None = None
    carried_over: bool | None = None

    @classmethod
    def learn(
        cls,
        mother: Mother,
        separated: Separated,
        clean: np.ndarray,
        abdomen: np.ndarray,
        high_pass: np.ndarray | None,
        last: Self | None,
    ) -> Self:
        """A heart that is not found keeps its last detector, for its return."""
        signal = filtered(separated.signal[:, abdomen], high_pass)
        residual = filtered(separated.residual[:, abdomen], high_pass)
        search = Search(FETUS, residual, clean, separated.neighbours, mother.beats)
        previous = last.fetal if last else None
        verdicts: list[Verdict] = []
        # A fetus implies a mother: a heart that is found without her may be hers.
        if mother.detector:
            verdicts, previous = _weigh_trains(search, signal, residual, mother, previous)
        trains = [verdict.train for verdict in verdicts if verdict.winner == "fetus"]
        fetus = max(trains, key=lambda train: train.score, default=None)
        found, steady = (mother.detector, fetus.detector if fetus else None), False
        if fetus:
            steady = clock_llr(fetus.beats / RATE_HZ, STEADIEST * fetus.detector.timing_error_s) > 0
        maternal, envelope = mother.detector, mother.envelope
        if last and not maternal:
            maternal, envelope = last.maternal, last.envelope
        fetal = found[1] or (previous and search.carried_over(previous))
        reason = None if fetus else mother.reason or reason_among(verdicts)
        clear = np.array([heart is not None and heart.snr > CLEAR_SNR for heart in found])
        return cls(maternal, fetal, abdomen, envelope, high_pass, reason, clear, steady, not fetus)

    def to_state(self) -> PresetState:
        return pack(self, "hearts")

    @classmethod
    def from_state(cls, state: PresetState) -> Self:
        return unpack(cls, state, "hearts")


def _weigh_trains(
    search: Search, signal: np.ndarray, residual: np.ndarray, mother: Mother, last: Detector | None
) -> tuple[list[Verdict], Detector | None]:
    """Verdicts until a fetus is beyond doubt; and the last detector, unless it follows another."""
    spectrum, verdicts = Spectrum(signal, mother.beats), []
    hers = Yardstick(spectrum.size, mother.calm, spectrum.centroid_hz, mother.beats, mother.doubt)
    known = search.refine(search.direction_of(last.shape), 1) if last else None
    for train in chain([known], map(search.refine, search.guesses())):
        if train and train.score > 0:
            verdicts.append(verdict := explain(train, residual, hers))
            if verdict.winner == "fetus" and verdict.strength > MAX_LLR:
                break
            if train is known and verdict.winner in REASONS and verdict.margin > LIKELY:
                last = None
    return verdicts, last
