"""A long lesson is learnt in a thread, so that a live stream does not stall for it."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from streammlva.cleaning.lesson import Lesson


class ComingLesson:
    """It is awaited at a fixed sample, so the result does not depend on how long it takes."""

    def __init__(self, work: Callable[[], Lesson | None]) -> None:
        executor = ThreadPoolExecutor(1, "lesson")
        self._future = executor.submit(work)
        executor.shutdown(wait=False)

    def result(self) -> Lesson | None:
        return self._future.result()

    def __getstate__(self) -> list[Lesson | None]:
        return [self.result()]

    def __setstate__(self, state: list[Lesson | None]) -> None:
        self._future = Future()
        self._future.set_result(state[0])
