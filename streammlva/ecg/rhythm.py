"""Picks, among candidate beats, the sequence that is most likely given their LLRs and intervals.

A Viterbi search with an extra state for no heart at all. Scores are log-likelihood ratios (LLRs)
against that state. Each interval lowers the score, so regular but faint peaks make no rhythm.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from streammlva.ecg.physiology import CERTAIN, LIKELY, RARE, RATE_HZ, Physiology, heavy_tailed

# Peaks of noise lie about this far apart, which turns densities into probabilities.
RESOLUTION_S = 0.025
# An interval deviates from the expected one by this share, and by a sample for timing its ends.
JITTER = 0.02
# Of the best paths to a candidate, a few are kept whose usual and last intervals differ by this
# share. Otherwise the variants of a rhythm at half the rate would crowd out the full one.
CONTENDERS, SURVIVORS, ALIKE = 16, 3, 0.15

# How a beat follows the last: after the usual interval, or two; after the same interval as one, two
# or three beats ago; after the pause that makes up for a premature beat; or at any time.
_STEADY, _DROPPED, _REPEATED, _BIGEMINY, _TRIGEMINY, _COMPENSATED, _ECTOPIC, _FIRST = range(8)
# What else than a steady beat is expected after each kind, and how often. Others are rare.
_EXPECTED = {
    _BIGEMINY: [_BIGEMINY] * 3,
    _TRIGEMINY: [_TRIGEMINY] * 3,
    _COMPENSATED: [_BIGEMINY, _TRIGEMINY, _ECTOPIC],
    _ECTOPIC: [_REPEATED, _BIGEMINY, _TRIGEMINY, _COMPENSATED, _ECTOPIC],
}
# Columns of a path: last beat's time, score, then per kind the interval it expects and its prior.
_INTERVALS, _PRIORS = slice(2, 2 + _ECTOPIC), slice(2 + _ECTOPIC, 2 + _ECTOPIC + _FIRST)
# A path that a candidate may continue: its row, its score with that interval, and the kind of beat.
_Contender = tuple[int, float, int]


def _priors(last: int) -> list[float]:
    """The probability of each kind of beat after one of kind `last`."""
    if last == _FIRST:
        return [0.0] * _ECTOPIC + [1.0]
    expected = [_STEADY, *_EXPECTED.get(last, [])]
    share = (1 - RARE * (_FIRST - len(set(expected)))) / len(expected)
    return [share * expected.count(kind) or RARE for kind in range(_FIRST)]


@dataclass(slots=True, eq=False)
class PathBeat:
    """A beat on a path, and in which way it follows the one `before` it.

    `gain` is what it adds to the path's score: its LLR, less the surprise of its interval.
    """

    time_s: float
    llr: float
    gain: float
    before: "PathBeat | None"
    kind: int = _FIRST

    @property
    def joined(self) -> bool:
        """False for the first beat of a run."""
        return self.kind != _FIRST

    @property
    def steady(self) -> bool:
        return self.kind == _STEADY

    @property
    def after_pause(self) -> bool:
        """Whether the beat before it seems to be missing."""
        return self.kind == _DROPPED

    @property
    def on_time(self) -> bool:
        """Whether it keeps up a steady rhythm, or a pattern that the beat before had too."""
        repeats = self.before is not None and self.before.kind == self.kind
        return self.steady or (repeats and self.kind in (_BIGEMINY, _TRIGEMINY))


class RhythmSearch:
    """Takes candidates in time order. A rhythm must earn `start_cost`, and pays LIKELY to end."""

    def __init__(self, heart: Physiology, start_cost: float = 2 * CERTAIN) -> None:
        self.heart, self._start_cost = heart, start_cost
        self._priors = [_priors(kind) for kind in range(_FIRST + 1)]
        self._memory_s = heart.max_rr_s + heart.usual_rr_s
        self._paths = np.empty((0, _PRIORS.stop))
        self._ends: list[PathBeat] = []
        self._beats: deque[PathBeat] = deque()
        self._silent_score = 0.0
        self._silent_end: PathBeat | None = None

    def add(self, times_s: np.ndarray, llrs: np.ndarray) -> None:
        """Candidates too close together to follow one another are added in one go."""
        first = 0
        while first < len(times_s):
            end = int(times_s.searchsorted(times_s[first] + self.heart.min_rr_s - 1e-9))
            self._add_rivals(times_s[first:end], llrs[first:end])
            first = end

    def _add_rivals(self, times_s: np.ndarray, llrs: np.ndarray) -> None:
        ended = self._advance(float(times_s[0]))
        contenders: Iterable[Iterable[_Contender]] = [()] * len(times_s)
        count = int(self._paths[:, 0].searchsorted(times_s[-1] - self.heart.min_rr_s))
        rows, ends = self._paths[:count, : _INTERVALS.stop].tolist(), self._ends[:count]
        if count:
            contenders = self._contenders(times_s, self._paths[:count])
        paths = []
        for time_s, llr, own in zip(times_s.tolist(), llrs.tolist(), contenders, strict=True):
            while ended < count and rows[ended][0] < time_s - self.heart.min_rr_s:
                if (score := rows[ended][1] - LIKELY) > self._silent_score:
                    self._silent_score, self._silent_end = score, ends[ended]
                ended += 1
            floor = self._silent_score - self._start_cost
            kept = [[time_s, floor + llr, *[0.0] * _ECTOPIC, *self._priors[_FIRST]]]
            beats = [PathBeat(time_s, llr, llr, self._silent_end)]
            taken_s: list[tuple[float, float]] = []
            for path, score, kind in own:
                if score + llr < floor - CERTAIN or len(taken_s) == SURVIVORS:
                    break
                last_s, last_score, usual_s, _, one_s, two_s, _, _ = rows[path]
                new_s = time_s - last_s
                if not usual_s or kind == _REPEATED:
                    usual_s = new_s
                elif kind == _STEADY:
                    usual_s = (usual_s + new_s) / 2
                for its_usual_s, its_new_s in taken_s:
                    if abs(its_usual_s - usual_s) + abs(its_new_s - new_s) < ALIKE * usual_s:
                        break
                else:
                    taken_s.append((usual_s, new_s))
                    expected_s = [usual_s, 2 * usual_s, new_s, one_s, two_s, 2 * usual_s - new_s]
                    kept.append([time_s, score + llr, *expected_s, *self._priors[kind]])
                    beats.append(PathBeat(time_s, llr, score + llr - last_score, ends[path], kind))
            paths += kept
            self._ends += beats
            self._beats += beats
        added = np.fromiter(chain.from_iterable(paths), float).reshape(len(paths), -1)
        self._paths = np.concatenate([self._paths, added])

    def _contenders(self, times_s: np.ndarray, paths: np.ndarray) -> list[Iterable[_Contender]]:
        """For each time, the paths that a beat then would best continue, best first."""
        since_s = times_s[:, None] - paths[:, 0]
        densities = self._transitions(since_s, paths)
        scores = paths[:, 1] + np.log(RESOLUTION_S * np.maximum.reduce(densities) + 1e-300)
        scores[(since_s <= self.heart.min_rr_s) | (since_s > self._memory_s)] = -np.inf
        best = np.arange(len(scores))[:, None], (-scores).argsort()[:, :CONTENDERS]
        kinds = densities[:, *best].argmax(axis=0)
        return list(map(zip, best[1].tolist(), scores[best].tolist(), kinds.tolist()))

    def best(self, time_s: float, after_s: float = -math.inf) -> tuple[float, list[PathBeat]]:
        """The best path's score, and its beats after `after_s`, with all candidates to `time_s`."""
        self._advance(time_s)
        score, beat = self._silent_score, self._silent_end
        if self._ends:
            paths, rows = self._paths, np.arange(len(self._ends))
            expected_s = paths[:, _INTERVALS][rows, paths[:, _PRIORS][:, :_ECTOPIC].argmax(axis=1)]
            overdue = (time_s - paths[:, 0] > (1 + ALIKE) * expected_s) & (expected_s > 0)
            scores = paths[:, 1] + math.log(RARE) * overdue
            if scores.max() > score:
                score, beat = float(scores.max()), self._ends[scores.argmax()]
        beats = []
        while beat and beat.time_s > after_s:
            beats.append(beat)
            beat = beat.before
        return score, beats[::-1]

    def forget_before(self, time_s: float) -> None:
        while self._beats and self._beats[0].time_s < time_s:
            self._beats.popleft().before = None

    def _advance(self, time_s: float) -> int:
        """Let old paths end; returns how many of the rest could have a beat now."""
        edges = (time_s - self._memory_s, time_s - self.heart.min_rr_s)
        expired, ready = self._paths[:, 0].searchsorted(edges).tolist()
        if ready:
            best = self._paths[:ready, 1].argmax()
            if (score := self._paths[best, 1] - LIKELY) > self._silent_score:
                self._silent_score, self._silent_end = float(score), self._ends[best]
        self._paths = self._paths[expired:]
        del self._ends[:expired]
        return ready - expired

    def _transitions(self, since_s: np.ndarray, paths: np.ndarray) -> np.ndarray:
        """(kinds, times, paths) densities of a beat this long after each path's last."""
        columns, heart = paths.T.copy()[:, None], self.heart
        jitter_s = 1 / RATE_HZ + JITTER * np.abs(since_s)
        densities = np.empty((_FIRST, *since_s.shape))
        densities[:_ECTOPIC] = heavy_tailed(columns[_INTERVALS] - since_s, jitter_s)
        densities[_ECTOPIC] = (since_s < heart.max_rr_s) / (heart.max_rr_s - heart.min_rr_s)
        densities *= columns[_PRIORS]
        return densities
