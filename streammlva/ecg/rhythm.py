"""Picks, among candidate beats, the sequence that evidence and rhythm together make most likely.

A Viterbi search with one more state: no heart at all. Scores are log likelihood ratios against
that state, so a rhythm has to earn its place beat by beat, and cannot coast on regularity.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

# Candidates lie about this far apart at the closest, which turns densities into probabilities.
RESOLUTION_S = 0.012
# How far an interval strays from the last ones: a fixed part, and a share of its length.
JITTER_S, JITTER_SHARE = 0.004, 0.025
# How much of each new interval enters the expected one.
ADAPTATION = 0.5
# The chances that a beat is dropped, and that one comes at any time at all.
DROPPED, STRAY = 0.02, 0.02
# The chance of each of: a stray beat's interval repeats, is compensated for, or another strays.
AFTER_STRAY = 0.2
# The chance of those first two with no stray beat before.
ABRUPT = 0.01
# The evidence, in nats, that it takes to start a rhythm, and that is given up by ending one.
START_COST, END_COST = 12.0, 2.5
# Each candidate keeps its best few pasts, since they expect different intervals.
PASTS = 3
# Pasts this far behind a fresh start never catch up.
HOPELESS = 5.0
# A rhythm's next beat is overdue after this many of its intervals.
OVERDUE = 1.15

_STEADY, _DROPPED, _REPEATED, _COMPENSATED, _STRAY = range(5)


@dataclass(slots=True, eq=False)
class Link:
    """A beat on a path. `joined` is False for the first of a run; `steady`, if it came on time."""

    time_s: float
    evidence: float
    before: "Link | None"
    joined: bool = False
    steady: bool = False


class Rhythm:
    """Takes candidates in time order; intervals lie between `shortest_s` and `longest_s`."""

    def __init__(self, shortest_s: float, longest_s: float, start_cost: float = START_COST) -> None:
        self.shortest_s, self._longest_s, self._start_cost = shortest_s, longest_s, start_cost
        self._memory_s = 1.7 * longest_s
        # Per live path: last beat's time, score, expected interval, last interval, whether stray.
        self._paths = np.empty((0, 5))
        self._ends: list[Link] = []
        self._links: deque[Link] = deque()
        self._silent_score = 0.0
        self._silent_end: Link | None = None

    def add(self, time_s: float, evidence: float) -> None:
        ready = self._advance(time_s)
        floor = self._silent_score - self._start_cost
        paths = [(time_s, floor + evidence, 0.0, 0.0, 1.0)]
        ends = [Link(time_s, evidence, self._silent_end)]
        if ready:
            chances = self._chances(time_s, self._paths[:ready])
            scores = self._paths[:ready, 1] + np.log(chances.max(axis=0)) + evidence
            for past in np.argsort(-scores)[:PASTS].tolist():
                if scores[past] < floor - HOPELESS:
                    break
                kind = chances[:, past].argmax()
                last_s, _, expected_s, _, _ = self._paths[past].tolist()
                interval_s = time_s - last_s
                if not expected_s or kind == _REPEATED:
                    expected_s = interval_s
                elif kind == _STEADY:
                    expected_s += ADAPTATION * (interval_s - expected_s)
                elif kind != _STRAY:
                    interval_s = expected_s
                paths.append((time_s, scores[past], expected_s, interval_s, float(kind == _STRAY)))
                ends.append(Link(time_s, evidence, self._ends[past], True, kind == _STEADY))
        self._paths = np.concatenate([self._paths, paths])
        self._ends += ends
        self._links += ends

    def best(self, time_s: float, after_s: float = -math.inf) -> tuple[float, list[Link]]:
        """The best path's score, and its beats after `after_s`, with all candidates to `time_s`."""
        self._advance(time_s)
        score, link = self._silent_score, self._silent_end
        if self._ends:
            last_s, scores, expected_s = self._paths[:, :3].T
            overdue = (time_s - last_s > OVERDUE * expected_s) & (expected_s > 0)
            scores = scores + math.log(DROPPED) * overdue
            if scores.max() > score:
                score, link = float(scores.max()), self._ends[scores.argmax()]
        links = []
        while link and link.time_s > after_s:
            links.append(link)
            link = link.before
        return score, links[::-1]

    def forget_before(self, time_s: float) -> None:
        while self._links and self._links[0].time_s < time_s:
            self._links.popleft().before = None

    def _advance(self, time_s: float) -> int:
        """Let old paths end; returns how many of the rest could have a beat now."""
        edges = (time_s - self._memory_s, time_s - self.shortest_s)
        expired, ready = self._paths[:, 0].searchsorted(edges).tolist()
        if ready:
            best = self._paths[:ready, 1].argmax()
            if (score := self._paths[best, 1] - END_COST) > self._silent_score:
                self._silent_score, self._silent_end = float(score), self._ends[best]
        self._paths = self._paths[expired:]
        del self._ends[:expired]
        return ready - expired

    def _chances(self, time_s: float, paths: np.ndarray) -> np.ndarray:
        """(kinds, paths) probabilities of a beat now."""
        last_s, _, expected_s, interval_s, stray = paths.T
        since_s = time_s - last_s
        jitter_s = JITTER_S + JITTER_SHARE * since_s
        double_s, unsettled = 2 * expected_s, AFTER_STRAY * stray
        chances = np.array([expected_s, double_s, interval_s, double_s - interval_s, since_s])
        # Student's t with three degrees of freedom: real rhythms have heavy tails.
        chances = 0.37 / jitter_s / (1 + ((chances - since_s) / jitter_s) ** 2 / 3) ** 2
        chances[_STEADY] *= 1 - 3 * unsettled
        chances[_DROPPED] *= DROPPED
        chances[_REPEATED:_STRAY] *= ABRUPT + unsettled
        anytime = np.where(expected_s > 0, STRAY + unsettled, 1.0)
        chances[_STRAY] = anytime * (since_s < self._longest_s) / (0.65 * self._longest_s)
        return chances * RESOLUTION_S
