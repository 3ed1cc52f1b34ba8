"""Times a method's fit and projection. The peer's environment runs it too."""

import time

import numpy as np

SINGLE_WINDOWS = 200


def median_s(work, repeats):
    """The median CPU time of `work(number)`."""
    times = []
    for number in range(repeats):
        start = time.process_time()
        work(number)
        times.append(time.process_time() - start)
    return float(np.median(times))


def measure(fit, project, count, repeats):
    """Seconds to fit, for one window, and for each of `count` windows in a batch.

    `project(model, rows)` places the new windows of a slice.
    """
    model = fit()
    return [
        median_s(lambda _: fit(), repeats),
        median_s(lambda row: project(model, slice(row, row + 1)), SINGLE_WINDOWS),
        median_s(lambda _: project(model, slice(count)), repeats) / count,
    ]
