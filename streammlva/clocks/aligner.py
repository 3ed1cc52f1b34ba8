"""Maps samples to a sensor's grid: the base class, and the aligner that uses counts alone."""

import math

from msgspec.structs import replace

from streammlva.clocks.axis import TimeAxis
from streammlva.clocks.jitter_buffer import CHUNK_BYTES, JitterBuffer
from streammlva.clocks.sequencer import Part
from streammlva.clocks.state import ClockMapping

# A sensor that comes back less than this far behind its usual lag has missed nothing.
BEHIND_S = 1.0
# One that is further behind is sending a backlog while it gains this much in every `PROBATION_S`.
GAIN_S, PROBATION_S = 0.1, 2.0


class Held:
    """Parts whose grid index is not decided yet."""

    def __init__(self) -> None:
        self.parts: list[Part] = []
        self.samples = self.bytes = 0

    def add(self, part: Part) -> None:
        self.parts.append(part)
        self.samples += part.lost + len(part.rows)
        self.bytes += part.rows.nbytes + CHUNK_BYTES

    def take(self) -> list[Part]:
        parts, self.parts = self.parts, []
        self.samples = self.bytes = 0
        return parts


class Aligner:
    """Aligns the parts of one count. `reason` names the break before the next part, if any."""

    def __init__(
        self, buffer: JitterBuffer, axis: TimeAxis, mapping: ClockMapping, reason: str = ""
    ) -> None:
        self._buffer, self._axis, self._rate_hz = buffer, axis, buffer.rate_hz
        self.mapping = mapping
        self.held = Held()
        self._reason = reason

    def add(self, part: Part) -> None:
        """Add a part to the buffer, or hold it back."""
        raise NotImplementedError

    def note_lag(self, lag_s: float) -> bool:
        """Take how far a chunk left this sensor behind the others; True if that shifted it."""
        return False

    def flush(self) -> None:
        """Align the held parts, on the evidence so far."""
        for part in self.held.take():
            self._put(part)

    def _put(self, part: Part) -> None:
        self._break_before(part)
        self._buffer.add_rows(part.first + self.mapping.shift, part.rows)

    def _break_before(self, part: Part) -> None:
        if part.session != self.mapping.session:
            self.mapping = replace(self.mapping, session=part.session)
        end = part.first + self.mapping.shift
        if self._reason:
            self._buffer.add_break(end, self._reason, part.lost, self.mapping.origin_s)
            self._reason = ""
        elif part.lost:
            self._buffer.add_loss(end, part.lost, part.rows)

    def _move(self, samples: int) -> None:
        self.mapping = replace(self.mapping, shift=self.mapping.shift + samples)


class CountAligner(Aligner):
    """Trusts the count, unless it is inferred and may have stood still during a silence.

    Such a sensor's samples are held while it gains on the others. If it then remains behind, it
    has missed that much, and rejoins them at its usual lag.
    """

    _usual_lag_s = math.nan
    # While on probation: the least lag since the return, and the head when it was reached.
    _least_lag: tuple[float, float] | None = None

    @property
    def on_probation(self) -> bool:
        return self._least_lag is not None

    def expect_return(self) -> None:
        if not math.isnan(self._usual_lag_s):
            self._least_lag = (math.inf, 0.0)

    def add(self, part: Part) -> None:
        if self._least_lag and part.inferred:
            self.held.add(part)
            return
        if self._least_lag:
            self.flush()
        self._put(part)

    def note_lag(self, lag_s: float) -> bool:
        if self._least_lag is None:
            self._usual_lag_s = lag_s
            return False
        behind_s = lag_s - self._usual_lag_s
        if min(behind_s, lag_s) <= BEHIND_S:
            self.flush()
        elif lag_s < self._least_lag[0] - GAIN_S:
            self._least_lag = (lag_s, self._axis.head_s)
        elif self.held.parts and self._axis.head_s - self._least_lag[1] >= PROBATION_S:
            self._move(round(behind_s * self._rate_hz))
            self._reason = "silent"
            self.flush()
            return True
        return False

    def flush(self) -> None:
        self._least_lag = None
        super().flush()
