"""A stream's `status` events: the processor's, with what only the daemon knows."""

import logging
import time

from msgspec.structs import replace

from streammlva.errors import InputError
from streammlva.monitor.engine import Engine
from streammlva.monitor.output import StreamOutput
from streammlva.monitor.sender_registry import SenderRegistry
from streammlva.monitor.session import Session
from streammlva.stream.events import SensorStatus, Status
from streammlva.stream.health import is_stalled
from streammlva.transport import wire

logger = logging.getLogger(__name__)

# A little over a second, so that a live stream's own status comes first.
_EVERY_S = 1.1


class StatusReporter:
    """`engine` is None in each method while the stream still waits for its sensors."""

    def __init__(self, stream: str, senders: SenderRegistry, output: StreamOutput) -> None:
        self._stream, self._senders, self._output = stream, senders, output
        self._silent: set[str] = set()
        self._reported_at = 0.0
        self.refused = 0

    def refuse(self, session: Session, error: InputError, sequence: int) -> None:
        """Count a refused message, and tell its sender why."""
        if not self.refused:
            logger.warning("stream %r: refused a message: %s", self._stream, error)
        self.refused += 1
        session.reply(wire.Refused(str(error), sequence))

    def due(self, engine: Engine | None, now: float) -> bool:
        """Whether a sensor has fallen silent or come back, or a second has passed."""
        before, self._silent = self._silent, engine.silence.silent if engine else set()
        for name in sorted(before ^ self._silent):
            news = "is back" if name in before else "is silent"
            logger.info("stream %r: sensor %r %s", self._stream, name, news)
        return before != self._silent or now - self._reported_at >= _EVERY_S

    def current(self, engine: Engine | None) -> Status:
        if engine:
            return engine.processor.status()
        missing = ", ".join(map(repr, self._senders.missing))
        return Status(
            stream=self._stream,
            time_s=0.0,
            state="warming up",
            model=0,
            model_age_s=None,
            sensors={n: SensorStatus(rate_hz=s.rate_hz) for n, s in self._senders.sensors.items()},
            message=f"waiting for sensor {missing}" if missing else "waiting for more sensors",
        )

    def complete(self, status: Status, engine: Engine | None) -> Status:
        """Add the wall clock's findings, the lag and the daemon's own problems."""
        self._reported_at = time.monotonic()
        if engine and (silent := engine.silence.silent) and status.state != "ended":
            named = {name: replace(status.sensors[name], state="silent") for name in silent}
            status = replace(status, sensors=status.sensors | named)
            if is_stalled(status.sensors):
                # The last heart rates would be stale.
                status = replace(status, state="stalled", hearts=None)
        last = self._output.run.status
        return replace(
            status,
            # A stream that started over for a new sensor goes through its first seconds again.
            time_s=max(status.time_s, last.time_s if last and status.state != "ended" else 0.0),
            lag_s=round(engine.lag_s, 3) if engine else 0.0,
            refused=self.refused,
            recording=self._output.recording,
            message="; ".join(filter(None, [status.message, *self._output.problems])),
        )
