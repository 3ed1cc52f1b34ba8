"""Scores against true beats."""

import numpy as np

# The CinC 2013 challenge's tolerance.
TOLERANCE_S = 0.05
EDGE_S = 1.0
OUTSIDE_LABELS_S = 0.1


def beat_f1(true_s: np.ndarray, found_s: np.ndarray, span_s: tuple[float, float]) -> float:
    """F1 of beats matched one to one within 50 ms, away from the edges of the labelled span.

    >>> beat_f1(np.array([1.5, 2.0, 2.5]), np.array([1.52, 2.2, 2.5]), (0, 4))
    0.6666666666666666
    """
    first_s = max(span_s[0] + EDGE_S, np.min(true_s) - OUTSIDE_LABELS_S)
    last_s = min(span_s[1] - EDGE_S, np.max(true_s) + OUTSIDE_LABELS_S)
    true, found = (
        sorted(time_s for time_s in beats if first_s <= time_s <= last_s)
        for beats in (true_s, found_s)
    )
    total, matched = len(true) + len(found), 0
    while true and found:
        if abs(true[-1] - found[-1]) <= TOLERANCE_S + 1e-9:
            matched += 1
            del true[-1], found[-1]
        else:
            max(true, found, key=lambda beats: beats[-1]).pop()
    return 2 * matched / total if total else 0.0


def beat_phase(beats_s: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """An angle that rises by 2π from each beat to the next; NaN outside the beats."""
    return np.interp(time_s, beats_s, 2 * np.pi * np.arange(len(beats_s)), np.nan, np.nan)
