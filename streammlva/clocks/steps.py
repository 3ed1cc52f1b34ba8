"""Cuts a stream's aligned input at fixed steps of stream time.

Decisions are taken only at steps, so the way in which the input was chunked cannot change them.
"""

import math

from streammlva.clocks.pieces import Aligned, Hole
from streammlva.clocks.synchronizer import Synchronizer

STEP_S = 0.25
# Below 1 Hz no status is owed each second, and a step holds about as many samples as at 25 Hz.
SLOW_STEP_SAMPLES = 6
EPSILON_S = 1e-9


class Steps:
    """Keeps stream time.

    Attributes:
        time_s: The end of the input that has been taken.
        number: The next step, which falls at `number * step_s`.
    """

    def __init__(self, clocks: Synchronizer, step_s: float, time_s: float) -> None:
        self._clocks = clocks
        self.step_s, self.time_s = step_s, time_s
        self.number = self._number_after(time_s)
        self._second = math.floor(time_s + 1e-6)

    @property
    def next_s(self) -> float:
        return self.number * self.step_s

    @property
    def at_step(self) -> bool:
        return self.time_s >= self.next_s - EPSILON_S

    def take(self) -> Aligned | Hole | None:
        """The next piece of input, cut off at the next step. Stream time moves to its end."""
        piece = self._clocks.take(self.next_s - self.time_s)
        if piece:
            self.time_s = piece.end_s
        if isinstance(piece, Hole):
            self.number = self._number_after(self.time_s)
        return piece

    def pass_step(self) -> bool:
        """Move on to the next step. True if this was the first step of a new second."""
        self.number += 1
        # By the time and not by the step's number, since a gap may have swallowed that step.
        before, self._second = self._second, math.floor(self.time_s + 1e-6)
        return self._second > before

    def _number_after(self, time_s: float) -> int:
        return math.floor(time_s / self.step_s + 1e-6) + 1
