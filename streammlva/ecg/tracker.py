"""Follows both hearts in a stream, and shows the fetus only while it is surely a second heart."""

import math
from itertools import compress

import msgspec
import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from streammlva.cleaning.templates.separator import Separated
from streammlva.ecg.beats import DEADLINE_S, STALE_S, Heart
from streammlva.ecg.detector import MASKED, NOISE_BEFORE, PEAK_WIDTH, Peaks, near, running_noise
from streammlva.ecg.envelope import BACKGROUND_AFTER, BACKGROUND_BEFORE, MIN_SHARE, QRS
from streammlva.ecg.explanations import REASONS, Explanation
from streammlva.ecg.identity import clock_llr, locked_llr
from streammlva.ecg.maternal import MaternalPeaks, maternal_peaks
from streammlva.ecg.model import HeartModel
from streammlva.ecg.physiology import ADULT, CERTAIN, FETUS, LIKELY, RATE_HZ
from streammlva.stream.events import Event, Hearts, Reason, Status
from streammlva.stream.preset import PresetState, Tracker
from streammlva.waveform.grid import WindowGrid
from streammlva.waveform.sample_buffer import SampleBuffer
from streammlva.waveform.windows import filtered

# Samples needed before and after a peak to score it.
_BEFORE, _AFTER = BACKGROUND_BEFORE + QRS, BACKGROUND_AFTER
_FETAL_BEFORE = NOISE_BEFORE + PEAK_WIDTH + FETUS.qrs
# A loss of half a peak can take a fetal R wave with it, and no beat hides in less.
HALF_PEAK = PEAK_WIDTH // 2 + 1
# Without her usual beat for this long the separation is failing, and what is tracked may be she.
MAX_UNRECOGNISED_S = 3.0
# The latest beats that are tested for a lock on her cycle.
LOCKED_BEATS = 8
# A fetal rate within this share of hers is not shown.
COINCIDENT_SHARE = 0.03


class HeartTracker(Tracker):
    def __init__(self, stream: str, grid: WindowGrid) -> None:
        self._rate_hz, self._delay_s = grid.rates["abdomen"], grid.delay_s
        self._mother = Heart(stream, "maternal", ADULT)
        self._fetus = Heart(stream, "fetal", FETUS)
        self._state: PresetState | None = None
        self._model: HeartModel | None = None
        # Side by side: the signal, the abdomen's residual, the excess noise in that, and
        # whether the sample was bridged.
        self._samples = SampleBuffer(-1, 0)
        self._scored = 0
        self._warmed_up = False
        self._background = 0.0
        # When the mother's usual beat was last seen, and when this unbroken signal began.
        self._recognised_s = self._began_s = 0.0
        self._impostor: Reason | None = None

    def observe(self, first: int, separated: Separated, state: PresetState) -> None:
        if first != self._samples.end:
            self._score_peaks(self._samples.end)
        if state is not self._state:
            self._state, self._model = state, HeartModel.from_state(state)
        assert self._model is not None
        fetal, residual = self._model.fetal, separated.residual[:, self._model.abdomen]
        excess = fetal.excess_noise(separated.neighbours) if fetal else np.zeros(len(residual))
        bridged = np.zeros(len(excess)) if separated.bridged is None else separated.bridged
        samples = np.column_stack([separated.signal, residual, excess, bridged])
        if first != self._samples.end:
            self._samples, self._scored = SampleBuffer(first, samples.shape[1]), first
            self._began_s = self._time_s(first)
        self._samples.append(samples)
        # While the warm-up's backlog comes in, keep up with it rather than leave it to one step.
        if self._samples.end - self._scored > 2 * RATE_HZ:
            self._score_peaks(self._samples.end - _AFTER)

    def step(self, now_s: float, next_s: float) -> list[Event]:
        if self._model is None:
            return []
        self._score_peaks(self._samples.end - (_AFTER if next_s - now_s < 1 else 0))
        oldest_s = now_s - DEADLINE_S - PEAK_WIDTH / RATE_HZ if self._warmed_up else -math.inf
        self._warmed_up = True
        times = self._time_s(self._scored), now_s, next_s, oldest_s
        beats: list[Event] = [*self._mother.settle(*times)]
        if fetal := self._fetus.settle(*times):
            self._impostor = self._find_impostor(self._model)
            if self._impostor:
                self._fetus.withheld_s = fetal[-1].time_s
            else:
                beats += fetal
        return sorted(beats, key=lambda beat: beat.time_s)

    @property
    def unrecognised_s(self) -> float:
        if self._model is None or self._model.clear is None:
            return 0.0
        seen_s = compress((self._recognised_s, self._fetus.seen_s), self._model.clear)
        return self._time_s(self._scored) - max(self._began_s, min(seen_s, default=math.inf))

    @property
    def provisional(self) -> bool:
        return self._model is None or self._model.clear is None or not all(self._model.clear)

    def annotate(self, status: Status, warming_up: bool) -> Status:
        # Stream time stands still in a stall, so the last rates would never grow stale.
        warming_up |= self._model is not None and not self._warmed_up
        if warming_up or any(sensor.state == "silent" for sensor in status.sensors.values()):
            hearts = Hearts(state="warming up" if warming_up else "no fetal signal")
        else:
            hearts = self._hearts(status.time_s)
        return msgspec.structs.replace(status, hearts=hearts)

    def _hearts(self, now_s: float) -> Hearts:
        maternal_bpm = self._mother.rate_bpm(now_s)
        unconfirmed = bool(self._model and self._model.carried_over)
        fetal_bpm = self._fetus.rate_bpm(now_s, self._mother.times_s, only_clear=unconfirmed)
        reason: str | None = self._impostor if now_s < self._fetus.withheld_s + STALE_S else None
        if fetal_bpm and maternal_bpm and abs(fetal_bpm / maternal_bpm - 1) < COINCIDENT_SHARE:
            reason = "maternal rate"
        if fetal_bpm and not reason:
            return Hearts(state="tracking", fetal_bpm=fetal_bpm, maternal_bpm=maternal_bpm)
        reason = reason or (self._model.reason if self._model else None)
        if not reason and self._background > MIN_SHARE:
            reason = "motion"
        return Hearts(state="no fetal signal", maternal_bpm=maternal_bpm, reason=reason)

    def _find_impostor(self, model: HeartModel) -> Reason | None:
        """Why the latest fetal beats may be something else that the detector has come to follow."""
        run_s, maternal_s = self._fetus.run_s(), self._mother.times_s
        since_s = run_s[-1] - MAX_UNRECOGNISED_S
        if model.maternal and self._recognised_s < since_s:
            return "signal changed" if (maternal_s > since_s).any() else "no maternal signal"
        # The fit has weighed their shape, so only their timing can tell anything new.
        locked = locked_llr(run_s[-LOCKED_BEATS:] * RATE_HZ, maternal_s * RATE_HZ, every_beat=True)
        nats: dict[Explanation, float] = {"fetus": 0.0, "mother": locked - CERTAIN}
        if model.fetal and not model.steady:
            nats["machine"] = clock_llr(run_s, model.fetal.timing_error_s) - LIKELY
        return REASONS.get(max(nats, key=nats.__getitem__))

    def _time_s(self, sample: float) -> float:
        return sample / self._rate_hz - self._delay_s

    def _score_peaks(self, until: int) -> None:
        """Hand the rhythms every candidate before sample `until`."""
        model, buffer = self._model, self._samples
        if model is None or until <= self._scored:
            return
        first = max(buffer.start, self._scored - _BEFORE)
        samples = buffer.read(first, buffer.end)
        leads, (excess, bridged) = filtered(samples[:, :-2], model.high_pass), samples[:, -2:].T
        signal, residual = leads[:, : -len(model.abdomen)], leads[:, -len(model.abdomen) :]
        hers, fetal = MaternalPeaks(), Peaks()
        if model.maternal:
            hers = maternal_peaks(model.maternal, model.envelope, signal)
        if model.fetal:
            # Its noise is judged over less of the past than her background is.
            skipped = max(0, self._scored - _FETAL_BEFORE - first)
            output, bridged = model.fetal.output(residual[skipped:]), bridged[skipped:]
            if (lost := bridged > 0).any():
                lost = maximum_filter1d(minimum_filter1d(bridged, HALF_PEAK), 2 * HALF_PEAK) > 0
            variance = model.fetal.variance(running_noise(output), excess[skipped:])
            variance[lost] += model.fetal.height**2
            masking = hers.peaks.rows[hers.peaks.llrs > LIKELY] - skipped
            rows = np.arange(-(first + skipped) % HALF_PEAK, len(output), HALF_PEAK)
            hiding = rows[near(rows, masking, MASKED) | lost[rows]]
            rows, llrs = model.fetal.peaks(output, variance, masking, hiding)
            fetal = Peaks(rows + skipped, llrs)
        for heart, peaks in ((self._mother, hers.peaks), (self._fetus, fetal)):
            new = slice(*(peaks.rows + first).searchsorted((self._scored, until)))
            times_s = (peaks.rows[new] + first) / self._rate_hz - self._delay_s
            heart.rhythm.add(times_s, peaks.llrs[new])
        if len(recognised := hers.matched.rows[hers.matched.llrs >= LIKELY]):
            self._recognised_s = self._time_s(first + recognised[-1])
        self._scored, self._background = until, hers.background
        buffer.forget_before(until - _BEFORE)
