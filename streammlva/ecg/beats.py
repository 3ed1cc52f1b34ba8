"""One heart's beats in a stream: when each is settled, and what rate they make."""

import math
from itertools import compress
from statistics import fmean, median
from typing import Literal

import numpy as np

from streammlva.ecg.detector import NO_BEATS, near
from streammlva.ecg.physiology import ADULT, CERTAIN, LIKELY, RATE_HZ, Physiology
from streammlva.ecg.rhythm import PathBeat, RhythmSearch
from streammlva.stream.events import Beat

# A likely beat is announced by the first delay, and a doubtful one by the second.
PROMPT_S, DEADLINE_S = 1.0, 1.95
# A rate rests on beats within the first span, and is withdrawn after the second without one.
RATE_SPAN_S, STALE_S = 4.5, 3.5
# A whole number of cycles of both bigeminy and trigeminy.
RATE_INTERVALS = 6
# A beat this near the mother's R peak can be lost under it.
HIDDEN_S = ADULT.qrs / 2 / RATE_HZ
# Enough beats to tell a steady heart from a clock.
KEPT_BEATS = 64


class Heart:
    """`rhythm` takes the candidates.

    `seen_s` is when two beats in a row were last likely. Beats up to `withheld_s` make no rate.
    """

    def __init__(self, stream: str, source: Literal["fetal", "maternal"], kind: Physiology) -> None:
        self._stream, self._source, self.rhythm = stream, source, RhythmSearch(kind)
        self._last: PathBeat | None = None
        # The announced beats' times, and how many of them have come since the rhythm broke off.
        self.times_s, self._run = np.zeros(0), 0
        self.seen_s = self.withheld_s = -math.inf

    def settle(self, scored_s: float, now_s: float, next_s: float, oldest_s: float) -> list[Beat]:
        """The new beats after `oldest_s` that are certain, or cannot wait until `next_s`."""
        last_s = float(self.times_s[-1]) if self._last else -math.inf
        path = self.rhythm.best(scored_s, max(last_s + self.rhythm.heart.min_rr_s, oldest_s))[1]
        while path and not _is_due(path[-1], next_s):
            path.pop()
        self.rhythm.forget_before(
            path[0].time_s - 2 * RATE_SPAN_S if path else now_s - 2 * RATE_SPAN_S
        )
        return [self._beat(found, now_s) for found in path]

    def _beat(self, found: PathBeat, now_s: float) -> Beat:
        bpm, before = None, found.before
        if found.joined and before and self._last:
            last_s = float(self.times_s[-1])
            # A beat between the two may have been settled too late to announce.
            if abs(before.time_s - last_s) < self.rhythm.heart.min_rr_s:
                bpm = round(60 / (found.time_s - last_s), 1)
            if found.on_time and found.llr + before.llr >= 2 * LIKELY:
                self.seen_s = found.time_s
        beat = Beat(
            stream=self._stream,
            time_s=round(found.time_s, 4),
            source=self._source,
            emitted_s=round(now_s, 9),
            bpm=bpm,
            quality=round(1 / (1 + math.exp(-found.llr / 2)), 3),
        )
        self.times_s = np.concatenate([self.times_s[1 - KEPT_BEATS :], [beat.time_s]])
        self._last, self._run = found, self._run + 1 if bpm else 1
        return beat

    def run_s(self) -> np.ndarray:
        """The times of the beats since the rhythm last broke off."""
        return self.times_s[-self._run :]

    def rate_bpm(
        self, now_s: float, maternal_s: np.ndarray = NO_BEATS, only_clear: bool = False
    ) -> float | None:
        """The mean rate over the last intervals that are surely from one beat to the next."""
        # The path to the last beat, which may since have put right some that were announced.
        recent, found = [], self._last
        while found and found.time_s > max(now_s - RATE_SPAN_S, self.withheld_s):
            recent.append(found)
            found = found.before
        if not recent or recent[0].time_s < now_s - STALE_S:
            return None
        beats = recent[: RATE_INTERVALS + 1]
        seen = ~near(np.array([beat.time_s for beat in beats]), maternal_s, HIDDEN_S)
        clear = seen.any() and median(beat.llr for beat in compress(beats, seen)) >= CERTAIN
        # In a faint heart an odd interval is more likely a beat missed than an arrhythmia.
        whole_s = (_whole_s(beat, maternal_s) for beat in recent if clear or beat.steady)
        intervals_s = [interval_s for interval_s in whole_s if interval_s][:RATE_INTERVALS]
        if len(intervals_s) < 2:
            return None
        rr_s = fmean(intervals_s)
        # Its beats must outweigh how odd their intervals are, and how unusual the rate.
        unusual = self.rhythm.heart.rate_llr(rr_s)
        evidence = sum(min(beat.gain + unusual, LIKELY) for beat in beats)
        return round(60 / rr_s, 1) if clear or (evidence > CERTAIN and not only_clear) else None


def _whole_s(beat: PathBeat, maternal_s: np.ndarray) -> float | None:
    """The interval up to this beat, if it is surely one, with no beat missed in it."""
    if (before := beat.before) is None or not beat.joined:
        return None
    if beat.on_time:
        whole = before.on_time or before.llr >= CERTAIN
    else:
        middle_s = np.array((beat.time_s + before.time_s) / 2)
        hidden = beat.after_pause and near(middle_s, maternal_s, HIDDEN_S)
        whole = min(beat.llr, before.llr) >= CERTAIN and not hidden
    return beat.time_s - before.time_s if whole else None


def _is_due(beat: PathBeat, next_s: float) -> bool:
    delay_s = next_s - beat.time_s
    if delay_s > DEADLINE_S or (beat.on_time and beat.llr >= CERTAIN):
        return True
    if delay_s <= PROMPT_S or not beat.joined or beat.before is None:
        return False
    if beat.on_time:
        return beat.llr > 0 and beat.llr + beat.before.llr >= LIKELY
    return min(beat.llr, beat.before.llr) >= CERTAIN
