"""Compares the steps between a sensor's time stamps with the samples that lie between them."""

from collections import deque
from itertools import islice

import numpy as np

from streammlva.clocks.sequencer import Part

# Steps by which stamps are judged, and the fewest that can show them to be exact.
STEPS, MIN_STEPS = 96, 8
# A jump is a loss once the stamps have stayed ahead for this long, or for this many steps.
CONFIRM_S, CONFIRM_STEPS = 0.5, 32
# How long a jump at the start may wait for enough steps.
START_S = 2.0
# In samples, how far exact stamps may fall back, as those rounded to milliseconds do.
MAX_FALL = 0.75
# Above a crystal's error. Arrival times on a coarse clock can mimic a larger drift with losses.
MAX_DRIFT = 0.01
# A longer jump is an outage or a clock being set, which the aligner tells apart.
MAX_LOSS_S = 10.0
# Stamps that outrun the count by this factor at every step have the wrong unit or rate.
MAX_PACE = 1.5
_UNITS = {3: "milliseconds", 6: "microseconds", 9: "nanoseconds"}


class StampSteps:
    """Counts the samples that a sensor without a counter has lost, if its stamps are exact.

    A delay shrinks again, but a loss is never made up. So stamps are exact if, drift aside, they
    never fall back against the count, and then each lasting jump ahead is a loss.

    Attributes:
        added: Lost samples that were added to the sender's count in the parts given out.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        # Per step: the samples counted, and how many more its stamps call for.
        self._steps: deque[tuple[int, float]] = deque(maxlen=STEPS)
        self._last: tuple[int, float] | None = None
        self._held: deque[tuple[Part, tuple[int, float]]] = deque()
        self._losses: deque[tuple[int, int]] = deque(maxlen=STEPS)
        self._drift = 0.0
        self._skip = self.added = 0

    @property
    def held_samples(self) -> int:
        return sum(part.lost + len(part.rows) for part, _ in self._held)

    @property
    def problem(self) -> str:
        """What is wrong with the stamps, if they cannot be seconds at the stated rate."""
        recent = islice(reversed(self._steps), MIN_STEPS)
        paces = [1 + excess / samples for samples, excess in recent]
        if len(paces) < 3 or min(paces) < MAX_PACE:
            return ""
        pace = float(np.median(paces))
        unit = _UNITS.get(round(np.log10(pace)))
        advice = f"give time_s in seconds, not {unit}" if unit else "check the rate and time_s"
        return f"advance {pace:.4g} times as fast as its samples at {self._rate_hz:g} Hz: {advice}"

    def added_among_last(self, count: int, samples: int) -> int:
        """How many of the `samples` before the sender's `count` were added here."""
        start = count + self.added - samples
        return sum(min(lost, end - start) for end, lost in self._losses if end > start)

    def add(self, part: Part, same_clock: bool = True) -> list[Part]:
        """Take the next part in the count's order; returns those that are decided."""
        parts, step = [], (0, 0.0)
        if part.restarted:
            parts = self.flush()
            self._last, self.added = None, 0
            self._losses.clear()
        if part.stamp_s is not None:
            if self._last and same_clock:
                samples = part.first - self._last[0]
                step = samples, (part.stamp_s - self._last[1]) * self._rate_hz - samples
                self._steps.append(step)
            self._last = part.first, part.stamp_s
        elif not (self._held or self.added or parts):
            return [part]
        self._held.append((part, step))
        while self._held and (lost := self._lost_before_first()) is not None:
            parts.append(self._give(lost))
        return parts

    def flush(self) -> list[Part]:
        """Decide on the evidence so far."""
        return [self._give(self._lost_before_first(last=True) or 0) for _ in range(len(self._held))]

    def _lost_before_first(self, last: bool = False) -> int | None:
        """The samples lost just before the first held part; None until later stamps tell."""
        part, (samples, excess) = self._held[0]
        if not part.inferred or abs(excess - self._drift * samples) < 0.5:
            return 0
        if self._skip:
            self._skip -= 1
            return 0
        later, lost = sum(step[0] > 0 for _, step in self._held) - 1, 0
        if len(self._steps) >= MIN_STEPS:
            offsets = self._exact_offsets()
            if offsets is None:
                # To save time: what made them inexact stays among the steps for a while.
                self._skip = len(self._steps) // STEPS * MIN_STEPS * 2
                return 0
            lost = round((offsets[-1 - later :].min() - offsets[-2 - later]) / (1 + self._drift))
            if not 0 < lost <= MAX_LOSS_S * self._rate_hz:
                return 0
        after_s = (self._held[-1][0].first - part.first) / self._rate_hz
        if last or later >= CONFIRM_STEPS or after_s >= (CONFIRM_S if lost else START_S):
            return lost if later else 0
        return None

    def _exact_offsets(self) -> np.ndarray | None:
        """Each stamp's offset from the count, in samples and less the drift; None if inexact."""
        samples, excess = np.array(self._steps).T
        median = np.sort(excess / samples)[(len(samples) - 1) // 2]
        usual = np.abs(excess / samples - median) < 0.5 / samples
        drift = float(excess[usual].sum() / samples[usual].sum())
        # Over few samples, the rounding of stamps passes for drift.
        if abs(drift) > MAX_DRIFT + 0.5 / samples.sum():
            return None
        self._drift = drift
        offsets = np.cumsum(np.r_[0, excess - drift * samples])
        return offsets if (np.maximum.accumulate(offsets) - offsets).max() < MAX_FALL else None

    def _give(self, lost: int) -> Part:
        part = self._held.popleft()[0]
        self.added += lost
        if lost:
            self._losses.append((part.first + self.added, lost))
        if not self.added:
            return part
        return part._replace(first=part.first + self.added, lost=part.lost + lost)
