"""Which stream is served next: first come, first served, but a busy one gives way."""

from collections.abc import Sequence

# A stream that has worked without a pause queues as if it had come that much later, up to this.
_LONGEST_DEFERRAL_S = 0.05


class Turns:
    """Serving whichever has had least would leave a stream with more leads always last in line."""

    def __init__(self) -> None:
        # Per stream with work: its place in the queue, and its work since it last had none.
        self._waiting: dict[str, tuple[float, float]] = {}

    def next(self, ready: Sequence[str], now: float) -> str | None:
        self._waiting = {name: self._waiting.get(name, (now, 0.0)) for name in ready}
        return min(self._waiting, key=self._waiting.__getitem__, default=None)

    def served(self, name: str, began: float, now: float) -> None:
        worked_s = self._waiting[name][1] + now - began
        self._waiting[name] = (now + min(worked_s, _LONGEST_DEFERRAL_S), worked_s)
