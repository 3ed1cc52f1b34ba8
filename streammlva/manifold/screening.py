"""Finds the windows of a reference that a fit must not learn from, and words the warnings."""

import numpy as np

from streammlva.errors import FitError
from streammlva.manifold.separation import Diagnostics
from streammlva.manifold.shared_score import MIN_SHARED
from streammlva.manifold.validation import MIN_WINDOWS

# One value in this share of the windows is a stuck sensor; repeats in that share, a stalled feed.
STUCK_SHARE = 0.05
REPEATED_SHARE = 0.2
# Fewer different windows than this are a stuck sensor, unless the table is short.
MIN_DISTINCT, ROWS_PER_DISTINCT = 12, 8
# An outlier lies at this many times the distance from the centre that nine in ten stay within.
OUTLIER_DISTANCE = 4.0
# Outliers that are this frequent and come back this often are the signal, such as spikes.
RECURRING_SHARE = 0.03
RECURRING_RUNS = 6
# Windows that differ by less than this share of their values differ by rounding.
ROUNDING = 1e-13


def screen(sensors: list[np.ndarray], labels: list[str]) -> tuple[np.ndarray, list[str]]:
    """Which rows to fit on, and warnings. FitError if a sensor hardly varies."""
    count = len(sensors[0])
    fewest = np.clip(count // ROWS_PER_DISTINCT, 2, MIN_DISTINCT)
    usable, warnings, identities = np.ones(count, bool), [], []
    for windows, label in zip(sensors, labels, strict=True):
        identity = _identities(windows)
        sizes = np.bincount(identity)
        identities.append(identity)
        if len(sizes) == 1:
            raise FitError(f"{label} is constant: check its signal")
        if len(sizes) < fewest:
            raise FitError(
                f"{label} has only {len(sizes)} different windows, the rest are duplicates: "
                "check that it is neither constant nor stuck"
            )
        if sizes.max() > max(STUCK_SHARE * count, 3 * count / len(sizes)):
            warnings.append(
                f"{label} is constant in {sizes.max() / count:.0%} of the windows, which are "
                "duplicates of one: check that it is not stuck or flat"
            )
            usable = _without(usable, identity == sizes.argmax())
        elif len(sizes) < (1 - REPEATED_SHARE) * count:
            warnings.append(
                f"{1 - len(sizes) / count:.0%} of the windows of {label} are duplicates: "
                "check that its feed does not repeat itself"
            )
    repeated = np.ones(count, bool)
    repeated[np.unique(np.column_stack(identities), axis=0, return_index=True)[1]] = False
    usable = _without(usable, repeated)
    for outliers in [_outliers(windows, usable) for windows in sensors]:
        usable = _without(usable, outliers)
    for identity, label in zip(identities, labels, strict=True):
        if len(np.unique(identity[usable])) < fewest:
            raise FitError(f"{label} is constant while the others vary: check its signal")
    return usable, warnings


def diagnose(diagnostics: Diagnostics, labels: list[str]) -> str | None:
    """The warning that the sensors share little, if they do."""
    scores = diagnostics.shared.scores
    alone = [label for label, score in zip(labels, scores, strict=True) if score < MIN_SHARED]
    if diagnostics.shared.is_real:
        return None
    if diagnostics.shared.by_chance:
        finding = "the sensors agree no more than unrelated rhythms of like frequency do"
    elif len(alone) == 1 and len(labels) > 2:
        finding = f"{alone[0]} shares almost nothing with the others"
    else:
        finding = "the sensors share almost nothing"
    return (
        f"{finding} (shared score {scores.min():.2f}), so the common coordinates mean little: "
        "check that all watch one source and are synchronized"
    )


def describe(diagnostics: Diagnostics, labels: list[str]) -> list[str]:
    """Notes on what the coordinates show. Unlike warnings, they are no reason to doubt the fit."""
    notes = [] if diagnostics.common_connected else ["the common variable has separate states"]
    for label, shape in zip(labels, diagnostics.specific_shapes, strict=False):
        if shape == "clusters":
            notes.append(f"the specific variable of {label} has separate states")
        elif shape == "noise":
            notes.append(noise_note(label))
    return notes


def noise_note(label: str) -> str:
    return f"the specific coordinates of {label} are only noise"


def _identities(windows: np.ndarray) -> np.ndarray:
    """A number per row that equal rows share."""
    direction = np.random.default_rng(0).uniform(1, 2, windows.shape[1])
    keys = windows @ direction
    order = keys.argsort()
    sizes = np.sqrt(np.vecdot(windows, windows) * np.vdot(direction, direction))[order]
    identity = np.zeros(len(keys), int)
    identity[order[1:]] = np.cumsum(np.diff(keys[order]) > ROUNDING * sizes[1:])
    return identity


def _outliers(windows: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Artefacts: a few of them would otherwise hold most of the variance."""
    rows = np.flatnonzero(usable)
    sample = np.random.default_rng(0).permutation(rows)[:63]
    offsets = windows - np.median(windows[sample], axis=0)
    distances = np.vecdot(offsets, offsets)
    outliers = distances > OUTLIER_DISTANCE**2 * np.quantile(distances[rows], 0.9)
    runs = np.count_nonzero(outliers[1:] & ~outliers[:-1])
    recurring = outliers.mean() > RECURRING_SHARE and runs >= RECURRING_RUNS
    return outliers & (not recurring)


def _without(usable: np.ndarray, unwanted: np.ndarray) -> np.ndarray:
    rest = usable & ~unwanted
    return rest if np.count_nonzero(rest) >= MIN_WINDOWS else usable
