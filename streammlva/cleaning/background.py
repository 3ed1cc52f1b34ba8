"""A long lesson is learnt in a thread, so that a live stream does not stall for it."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from streammlva.cleaning.lesson import Lesson


class ComingLesson:
    """It is awaited at the sample `due`, so the result does not depend on how long it takes."""

    def __init__(self, work: Callable[[], Lesson | None], due: int) -> None:
        self.due, executor = due, ThreadPoolExecutor(1, "lesson")
        self._future = executor.submit(work)
        executor.shutdown(wait=False)

    def result(self) -> Lesson | None:
        return self._future.result()

    def __getstate__(self) -> tuple[int, Lesson | None]:
        return self.due, self.result()

    def __setstate__(self, state: tuple[int, Lesson | None]) -> None:
        self.due, self._future = state[0], Future()
        self._future.set_result(state[1])
