"""A long lesson is learnt in a thread, so that a live stream does not stall for it."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from streammlva.cleaning.lesson import Lesson

# Samples that come this many times faster than their rate are a recording's.
REPLAYED = 3


class Pace:
    """A recording would wait for its lesson anyway, and a thread costs it a third more CPU."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz, self._at, self._time = rate_hz, 0, time.monotonic()

    def is_live(self, at: int) -> bool:
        """Whether the samples from the last call up to this one came at about their own rate."""
        count, before, self._at, self._time = at - self._at, self._time, at, time.monotonic()
        return count < REPLAYED * self._rate_hz * (self._time - before)


class ComingLesson:
    """It is awaited at the sample `due`, so the result does not depend on how long it takes."""

    def __init__(self, work: Callable[[], Lesson | None], due: int, in_thread: bool) -> None:
        if in_thread:
            executor = ThreadPoolExecutor(1, "lesson")
            self.due, self._future = due, executor.submit(work)
            executor.shutdown(wait=False)
        else:
            self.__setstate__((due, work()))

    def result(self) -> Lesson | None:
        return self._future.result()

    def __getstate__(self) -> tuple[int, Lesson | None]:
        return self.due, self.result()

    def __setstate__(self, state: tuple[int, Lesson | None]) -> None:
        self.due, self._future = state[0], Future()
        self._future.set_result(state[1])
