"""Puts one sensor's chunks in the order of their counts: drops duplicates, and counts losses."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from streammlva.clocks.chunk import Chunk
from streammlva.clocks.fingerprints import Fingerprints

# A missing chunk is waited for until more than this many chunks, and this long, have passed it.
REORDER_CHUNKS = 4
REORDER_S = 0.25
# Chunks that go back to counts of which nothing is remembered are a restart once they last this
# long. It is over the one second between the fingerprints of a checkpoint.
UNPROVEN_S = 2.0
# A loss up to this long may still be delivered late. A longer one was a jump of the counter.
MAX_LATE_S = 30.0
# Where devices' counters overflow, and how much may be lost at that moment.
MODULI, WRAP_LOSS_S = tuple(2**bits for bits in range(8, 33)), 2.0
# A count that jumps further is taken for a restart, not a loss.
MAX_LOSS_S = 30 * 86_400.0
MAX_LOSS_SAMPLES = 2**34
# An ended run that gives this many chunks in a row has come back, and is not just late.
MAX_STRAGGLERS = 8
REMEMBERED_SESSIONS = 16


class Part(NamedTuple):
    """Samples from count `first` on, after `lost` that never came.

    Attributes:
        restarted: Whether this is the first part of a new count, which began at `first - lost`.
        inferred: Whether the count is only that of the samples sent, and not the device's.
        arrived_s: The stream time that the leading sensor had reached when it came.
    """

    session: str
    first: int
    rows: np.ndarray
    stamp_s: float | None = None
    lost: int = 0
    restarted: bool = False
    inferred: bool = False
    arrived_s: float = 0.0

    @property
    def end(self) -> int:
        return self.first + len(self.rows)


class Sequencer:
    """Holds back a chunk that comes early, and tells a resend from an overflow or a restart.

    Attributes:
        next: The count up to which parts were given out.
        highest: The count up to which the sender is known to have come.
        wrapped: What overflows of the sender's counter have added to both.
        restarting: Whether these belong to a new count of which no part was given out yet.
        duplicates: Samples that came again, or after they were reported lost.
        late_samples: Samples of an ended run that came too late to be used; the owner resets it.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._max_loss = min(MAX_LOSS_S * max(rate_hz, 1 / 3600), MAX_LOSS_SAMPLES)
        self._early: list[Part] = []
        self._unproven: list[Part] = []
        self._top_index = 0
        self._moduli: tuple[int, ...] = MODULI
        self.fingerprints = Fingerprints(rate_hz)
        self._ended: dict[str, float] = {}
        self._stragglers = 0
        self.restarting = False
        self.session: str | None = None
        self.next = self.highest = self.wrapped = self.duplicates = self.late_samples = 0

    def resume(self, session: str | None, count: int, waiting: int) -> None:
        self.session, self.next, self.highest = session, count, count + waiting
        self._top_index = count - round(self._rate_hz / 4)  # about where its last chunk began

    def accept(self, chunk: Chunk, head_s: float) -> list[Part]:
        """`chunk.samples` must be a contiguous float64 array that nobody changes."""
        same_run = chunk.session == self.session
        index = chunk.index
        if index is None:
            index = self.highest - self.wrapped if same_run else 0
        inferred = chunk.inferred or chunk.index is None
        part = Part(chunk.session, index, chunk.samples, chunk.time_s, 0, False, inferred, head_s)
        if same_run and index + self.wrapped == self.next and not (self._early or self._unproven):
            self._stragglers, self._top_index = 0, index
            return [self._give(part._replace(first=self.next) if self.wrapped else part)]
        if self._is_straggler(part):
            self._drop_straggler(part)
            return []
        self._stragglers = 0
        return self._continue_session(part) if same_run else self._begin_session(part)

    @property
    def in_order(self) -> bool:
        return not (self._early or self._unproven or self.restarting) and self.next == self.highest

    def count_of(self, index: float) -> float:
        """A count in the sender's own numbers, with the overflows that bring it nearest to now."""
        count = index + self.wrapped
        if self.wrapped and index < (modulus := self._moduli[0]):
            count += modulus * round((self.highest - count) / modulus)
        return count

    def flush(self) -> list[Part]:
        """Wait no longer for what is missing between the chunks that came."""
        parts = []
        while self._early:
            parts += self._give_earliest()
        return parts

    def close(self) -> list[Part]:
        """End the count. What had arrived before a resume, and never came again, is lost."""
        parts = self._restart_with(self._unproven) if self._unproven else []
        parts += self.flush()
        if self.highest > self.next:
            parts.append(self._give(Part(self.session or "", self.highest, np.empty((0, 1)))))
        return parts

    def _is_straggler(self, part: Part) -> bool:
        """Whether the part is of a run that has ended, overtaken by the next run's first chunks."""
        if part.session not in self._ended:
            return False
        if part.session != self.session:
            return self._stragglers < MAX_STRAGGLERS
        near = max(REORDER_CHUNKS * len(part.rows), self._rate_hz)
        old_end = self._ended[part.session]
        return self.highest < near < part.first - self.highest and abs(part.first - old_end) < near

    def _drop_straggler(self, part: Part) -> None:
        self._stragglers += 1
        unseen = int(max(0, part.end - self._ended[part.session]))
        self._ended[part.session] += unseen
        self.late_samples += unseen
        self.duplicates += max(0, len(part.rows) - unseen)

    def _begin_session(self, part: Part) -> list[Part]:
        if self._ended.pop(part.session, None) is not None:  # a replaced sender has come back
            return self._restart_with([part], part.first)
        if self.session is not None and not part.first + self.wrapped >= self.highest > 0:
            return self._restart_with([part])
        # The first sender, or a new one of a device that counted on.
        self._retire(math.inf)
        self.session = part.session
        return self._continue_session(part)

    def _continue_session(self, part: Part) -> list[Part]:
        first = self._unwrap(part)
        if first - self.highest > self._max_loss:
            return self._restart_with([part], part.first)
        repeats = first >= self.next or self.fingerprints.match(first, part.rows, self.next)
        if repeats is None and first + len(part.rows) < self.next:
            self._unproven.append(part)
            held_s = sum(len(each.rows) for each in self._unproven) / self._rate_hz
            if held_s <= UNPROVEN_S or len(self._unproven) < 2:
                return []
            return self._restart_with(self._unproven)
        if repeats is False:
            return self._restart_with([*self._unproven, part])
        # The old count goes on, so what went back before this was a repeat.
        self.duplicates += sum(len(each.rows) for each in self._unproven)
        self._unproven = []
        return self._insert(part._replace(first=first))

    def _unwrap(self, part: Part) -> int:
        """The part's count with the counter's overflows added, noting any new one."""
        first = part.first + self.wrapped
        for modulus in self._moduli if self.wrapped or first < self.highest else ():
            near = min(modulus // 4, WRAP_LOSS_S * self._rate_hz)
            if self.wrapped and abs(first - modulus - self.highest) <= near:
                return first - modulus  # overtaken by chunks from after the overflow
            overflows = part.first < modulus and abs(first + modulus - self.highest) <= near
            if overflows and (self.wrapped or self._overflows_first_time(part, modulus)):
                self.wrapped, self._moduli = self.wrapped + modulus, (modulus,)
                return first + modulus
        return first

    def _overflows_first_time(self, part: Part, modulus: int) -> bool:
        """Whether the count has not passed `modulus` before, and the part is no old one."""
        lost = part.first + modulus - self.highest
        # With a loss, it could be a restart near a power of two: trust only the usual widths.
        if self._top_index >= modulus or lost < 0 or (lost and modulus.bit_length() % 8 != 1):
            return False
        seen = self.fingerprints.match(part.first, part.rows, max(self.next, part.first))
        if seen is None:  # it may be a lost chunk that comes late
            return lost == 0 or modulus > MAX_LATE_S * self._rate_hz
        return not seen

    def _insert(self, part: Part) -> list[Part]:
        bisect.insort(self._early, part, key=lambda early: early.first)
        self.highest = max(self.highest, part.end)
        self._top_index = max(self._top_index, part.first)
        parts = []
        while self._early and (self._early[0].first <= self.next or self._waited_enough()):
            parts += self._give_earliest()
        return parts

    def _restart_with(self, opening: list[Part], count: int = 0) -> list[Part]:
        """End the old count, and begin a new one at `count` with these parts."""
        if opening[0].session == self.session:
            self._unproven = []
        parts = self.close()
        self._retire(self.highest - self.wrapped)
        self.fingerprints.clear()
        if opening[0].first - count > self._max_loss:
            count = opening[0].first
        self.restarting = self.restarting or self.highest > 0 or count > 0
        self.session, self.next, self.highest = opening[0].session, count, count
        self.wrapped, self._top_index, self._moduli = 0, 0, MODULI
        return parts + [given for part in opening for given in self._insert(part)]

    def _retire(self, end: float) -> None:
        if self.session is not None:
            self._ended[self.session] = end
        if len(self._ended) > REMEMBERED_SESSIONS:
            del self._ended[next(iter(self._ended))]

    def _waited_enough(self) -> bool:
        passed_s = (self.highest - self._early[0].first) / self._rate_hz
        if passed_s > REORDER_S:
            return len(self._early) > REORDER_CHUNKS
        # Only a chunk that is sent over and over fills the list without passing any time.
        return len(self._early) > REORDER_CHUNKS + 2 * REORDER_S * self._rate_hz

    def _give_earliest(self) -> list[Part]:
        part = self._early.pop(0)
        if (repeated := min(self.next - part.first, len(part.rows))) > 0:
            self.duplicates += repeated
            stamp_s = None if part.stamp_s is None else part.stamp_s + repeated / self._rate_hz
            rest = part.rows[repeated:]
            part = part._replace(first=part.first + repeated, rows=rest, stamp_s=stamp_s)
        return [self._give(part)] if len(part.rows) else []

    def _give(self, part: Part) -> Part:
        if part.first > self.next or self.restarting:
            part = part._replace(lost=part.first - self.next, restarted=self.restarting)
            # A loss at the start of a count is also where a restart would go back to.
            expected = self.next > 0 and part.lost <= MAX_LATE_S * self._rate_hz
            self.fingerprints.skip(part.first, part.lost, expected=expected)
        self.next = part.end
        self.fingerprints.add(self.next, part.rows)
        self.highest = max(self.highest, self.next)
        self.restarting = False
        return part
