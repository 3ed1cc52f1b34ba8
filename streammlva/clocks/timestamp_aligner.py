"""Maps samples to the grid by their time stamps. Between stamps, the count gives the spacing."""

import math
import operator
from collections import deque
from itertools import accumulate, pairwise

from streammlva.clocks.aligner import Aligner
from streammlva.clocks.axis import TimeAxis
from streammlva.clocks.clock_fit import BLOCK_S, ClockFit
from streammlva.clocks.jitter_buffer import JitterBuffer
from streammlva.clocks.sequencer import Part
from streammlva.clocks.state import ClockMapping

# A lasting change of offset below this is followed gradually; latency alone shifts by less.
STEP_S = 0.25
STEP_SAMPLES = 2.5
STEP_SCATTERS = 6
# Between two stamps far apart, this much of the time between them can be drift not yet learnt.
UNKNOWN_DRIFT = 0.005
# An offset has settled once it has fallen by less than this for a block. After a jump that could
# be a stall it must hold for longer, since a backlog may drain slowly.
SETTLED_S, STALL_SETTLING_S = 0.05, 3.0
# Signal gathered to find a new clock's offset; twice a block, so that it spans a whole burst.
GATHER_S = 2.0
# The longest stall after which a backlog is still expected.
MAX_HOLD_S = 60.0
# After a longer loss the clock fit is too old to extrapolate.
STALE_S = 10.0
# Above the half sample of rounding, so that slips do not go to and fro.
SLIP_ABOVE_SAMPLES = 0.75
# The most samples, as a share, that are repeated or left out; cheap devices are 2% off.
MAX_SLIP_SHARE = 0.05


class TimestampAligner(Aligner):
    """Follows drift by repeating or skipping single samples.

    After a large jump in the stamps, samples are held back until the jump has either passed, as a
    burst does, or lasted, as a clock step or an outage does.
    """

    def __init__(
        self, buffer: JitterBuffer, axis: TimeAxis, mapping: ClockMapping, count: int, reason: str
    ) -> None:
        """Carries on from `count` if `mapping` has an origin and there is no `reason` to break."""
        super().__init__(buffer, axis, mapping, reason)
        self._end_s = buffer.end / buffer.rate_hz
        self._stamped_s = count / buffer.rate_hz
        self._fit: ClockFit | None = None
        if mapping.origin_s is not None and not reason:
            self._fit = ClockFit(self._stamped_s, mapping.origin_s + mapping.shift / buffer.rate_hz)
            self._end_s = (count + mapping.shift) / buffer.rate_hz
        self._lowest_s, self._lowest_at_s = math.inf, 0.0
        self._slips = 0.0

    @property
    def gathered(self) -> bool:
        """Whether enough is held to tell a new clock's offset."""
        parts = self.held.parts
        held_s = (parts[-1].end - parts[0].first) / self._rate_hz if parts else 0.0
        if held_s < GATHER_S:
            return False
        first_s, last_s = parts[0].stamp_s or 0.0, parts[-1].stamp_s
        return last_s is None or abs(last_s - first_s) >= BLOCK_S or held_s >= MAX_HOLD_S

    def first_stamps_s(self) -> tuple[float, float]:
        """The cleaned stamps of count 0, and of the first sample held."""
        offset_s = min(self._offsets_s(self._opening(self.held.parts)).values())
        return offset_s, offset_s + self.held.parts[0].first / self._rate_hz

    def add(self, part: Part) -> None:
        self._work(deque([part]), force=False)

    def start(self) -> None:
        """Align what waited for the axis to have an origin."""
        self._work(deque(self.held.take()), force=False)

    def flush(self) -> None:
        self._work(deque(), force=True)

    def _work(self, parts: deque[Part], *, force: bool) -> None:
        while parts or (force and self.held.parts):
            rest = self._consider(parts.popleft()) if parts else self._decide(sure=False)
            parts.extendleft(reversed(rest))

    def _consider(self, part: Part) -> list[Part]:
        """Align or hold one part; returns any that must be considered again."""
        if self._fit and part.stamp_s is not None and part.lost > STALE_S * self._rate_hz:
            if self.held.parts:
                return [*self._decide(sure=False), part]
            self._fit = None
        if self._fit is None:
            self.held.add(part)
            ready = self._axis.origin_s is not None and self.gathered
            return self._decide(sure=True) if ready else []
        if part.stamp_s is None:
            if not self.held.parts:
                self._put(part)
                return []
        elif self._fits(part, lateness_s := self._lateness_s(part)):
            self._follow([*self.held.take(), part], self._step_s)
            return []
        elif not self.held.parts or lateness_s < self._lowest_s - SETTLED_S:
            self._lowest_s, self._lowest_at_s = lateness_s, part.stamp_s
        self.held.add(part)
        wait_s = STALL_SETTLING_S if 0 < self._lowest_s < MAX_HOLD_S else BLOCK_S
        settled = part.stamp_s is not None and part.stamp_s - self._lowest_at_s >= wait_s
        too_long = self.held.samples > MAX_HOLD_S * self._rate_hz
        return self._decide(sure=settled) if settled or too_long else []

    @property
    def _step_s(self) -> float:
        scatter_s = self._fit.scatter_s if self._fit else 0.0
        return max(STEP_S, STEP_SAMPLES / self._rate_hz, STEP_SCATTERS * scatter_s)

    def _lateness_s(self, part: Part) -> float:
        assert self._fit is not None and part.stamp_s is not None
        nominal_s = part.first / self._rate_hz
        return part.stamp_s - nominal_s - self._fit.offset_at(nominal_s)

    def _fits(self, part: Part, lateness_s: float, jitter_s: float = 0.0) -> bool:
        drift_s = UNKNOWN_DRIFT * (part.first / self._rate_hz - self._stamped_s)
        return abs(lateness_s) <= max(self._step_s, jitter_s) + drift_s

    def _decide(self, *, sure: bool) -> list[Part]:
        """Align the held parts up to the one with the least delay; returns the rest."""
        parts = self.held.take()
        offsets_s = self._offsets_s(parts if self._fit else self._opening(parts))
        best = min(offsets_s, key=offsets_s.__getitem__)
        # Only an offset that falls again is jitter: one that stays up is a further outage.
        peaks_s = accumulate(offsets_s.values(), max)
        jitter_s = min(max(map(operator.sub, peaks_s, offsets_s.values())), BLOCK_S)
        if self._fit:
            lateness_s = self._lateness_s(parts[best])
            # Cut short, uneven stamps may be in the middle of a burst.
            uneven = max(jitter_s, self._fit.jitter_s) > SETTLED_S
            in_burst = not sure and uneven and 0 < lateness_s < STALE_S
            if in_burst or self._fits(parts[0], lateness_s, jitter_s):
                self._follow(parts, max(self._step_s, BLOCK_S))
                return []
        self._resynchronize(parts[0], offsets_s[best], jitter_s)
        self._follow(parts[: best + 1], self._step_s)
        return parts[best + 1 :]

    def _opening(self, parts: list[Part]) -> list[Part]:
        """The first parts of a new clock, up to any step back."""
        stamps_s = [(at, part.stamp_s) for at, part in enumerate(parts) if part.stamp_s is not None]
        for (_, before_s), (at, stamp_s) in pairwise(stamps_s):
            long_enough = (parts[at].first - parts[0].first) / self._rate_hz >= GATHER_S
            if stamp_s < before_s - STEP_S or (long_enough and before_s - stamps_s[0][1] > BLOCK_S):
                return parts[:at]
        return parts

    def _offsets_s(self, parts: list[Part]) -> dict[int, float]:
        return {
            at: part.stamp_s - part.first / self._rate_hz
            for at, part in enumerate(parts)
            if part.stamp_s is not None
        }

    def _resynchronize(self, part: Part, offset_s: float, jitter_s: float) -> None:
        """Start a new clock fit at this offset, and shift the mapping to match."""
        nominal_s = part.first / self._rate_hz
        counted_s = (part.first + self.mapping.shift) / self._rate_hz
        own_s = self._axis.origin_s if self.mapping.origin_s is None else self.mapping.origin_s
        assert own_s is not None
        # After a long loss there is no fit, and the count may have jumped too far.
        earliest_s = (counted_s if self._fit else self._end_s) - self._step_s
        origin_s = self._axis.origin_for(
            offset_s + nominal_s, own_s, earliest_s=earliest_s, expected_s=counted_s
        )
        moved_s = offset_s - origin_s + nominal_s - counted_s
        if origin_s != own_s:
            self._reason = self._reason or "clock step"
            if self._fit and abs(moved_s) <= self._step_s:
                moved_s = 0.0
        if self.mapping.origin_s is None and abs(moved_s) <= min(jitter_s, STEP_S):
            moved_s = 0.0  # a start that is late by no more than the jitter is no gap
        moved = round(moved_s * self._rate_hz)
        self.mapping = ClockMapping(part.session, self.mapping.shift + moved, origin_s)
        if part.first + self.mapping.shift > self._buffer.end and not part.lost:
            self._reason = self._reason or "silent"
        self._fit = ClockFit(nominal_s, offset_s, jitter_s)

    def _follow(self, parts: list[Part], trusted_s: float) -> None:
        """Align parts by the clock fit, and update it with the stamps within `trusted_s` of it."""
        assert self._fit is not None
        for part in parts:
            if part.stamp_s is not None:
                nominal_s = part.first / self._rate_hz
                drift_s = UNKNOWN_DRIFT * (nominal_s - self._stamped_s)
                if abs(self._lateness_s(part)) <= trusted_s + drift_s:
                    self._fit.observe(nominal_s, part.stamp_s)
                self._stamped_s = nominal_s
            self._put(part)

    def _put(self, part: Part) -> None:
        self._break_before(part)
        slips, done = self._slips_for(part), 0
        for number in range(abs(slips)):
            at = len(part.rows) * (2 * number + 1) // (2 * abs(slips))
            start, times = part.first + self.mapping.shift, 2 if slips > 0 else 0
            self._buffer.add_rows(start + done, part.rows[done:at])
            done = at + 1
            self._buffer.add_slip(start + at, part.rows[at:done], times)
            self._move(times - 1)
        self._buffer.add_rows(part.first + self.mapping.shift + done, part.rows[done:])
        self._end_s = (part.end + self.mapping.shift) / self._rate_hz

    def _slips_for(self, part: Part) -> int:
        """How many samples to repeat within this part; below 0, to leave out."""
        assert self._fit is not None and self.mapping.origin_s is not None
        wanted_s = self._fit.offset_at(part.end / self._rate_hz) - self.mapping.origin_s
        error = wanted_s * self._rate_hz - self.mapping.shift
        excess = abs(error) - SLIP_ABOVE_SAMPLES - self._fit.scatter_s * self._rate_hz
        self._slips = min(self._slips, 1.0) + MAX_SLIP_SHARE * len(part.rows)
        slips = min(math.ceil(excess), int(self._slips)) if excess > 0 else 0
        self._slips -= slips
        return slips if error > 0 else -slips
