"""Turns what a caller passes into arrays, or says in one line what is wrong with it."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from streammlva.errors import FitError, InputError

# The fewest rows that can be fitted, and the fewest in which neighbourhoods show a shape.
MIN_ROWS, MIN_WINDOWS = 10, 50
# Far beyond any unit, yet squares of such values and their sums stay finite.
MAX_VALUE = 1e100

Sensors = Sequence[ArrayLike | None] | np.ndarray


def check_count(name: str, value: object, least: int, most: float = math.inf) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        bounds = f"{least} or more" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number, {bounds}, not {value!r}")


def sensor_labels(sensors: Sensors, names: Sequence[str] | None) -> list[str]:
    """How messages call each sensor."""
    _check_sequence(sensors)
    if names is None:
        return [f"sensor {number}" for number in range(len(sensors))]
    if len(names) != len(sensors):
        raise InputError(f"{len(names)} names do not fit {len(sensors)} sensors: give one each")
    return [f"sensor {name!r}" for name in names]


def as_reference(sensors: Sensors, labels: list[str]) -> list[np.ndarray]:
    """One finite (n, d) array per sensor, enough to fit on."""
    if len(sensors) < 2:
        raise InputError(f"MLVA compares sensors: give two or more, not {len(sensors)}")
    arrays = [_flat(_numbers(x, label)) for x, label in zip(sensors, labels, strict=True)]
    _check_lengths(arrays)
    if len(arrays[0]) < MIN_ROWS:
        raise FitError(f"{len(arrays[0])} windows are too few to fit: give at least {MIN_ROWS}")
    for array, label in zip(arrays, labels, strict=True):
        if not array.size:
            raise InputError(f"{label} has no features: give an (n, d) array with d above 0")
        _check_finite(array, label, FitError)
    return arrays


def as_batch(sensors: Sensors, sizes: Sequence[int], labels: list[str]) -> list[np.ndarray]:
    """One finite (m, d) array for each sensor that is not None; a (d,) vector is one window."""
    _check_sequence(sensors)
    if len(sensors) != len(sizes):
        raise InputError(
            f"the model was fitted on {len(sizes)} sensors, not {len(sensors)}: give the same ones"
        )
    arrays = []
    for values, size, label in zip(sensors, sizes, labels, strict=True):
        if values is None:
            continue
        array = _numbers(values, label)
        if array.ndim != 2:
            array = array[None] if array.ndim == 1 and size > 1 else _flat(array)
        if array.shape[1] != size:
            raise InputError(
                f"{label} has {array.shape[1]} features a window, but the model was fitted on "
                f"{size}: give windows of the same size"
            )
        _check_finite(array, label, InputError)
        arrays.append(array)
    if not arrays:
        raise InputError("every sensor is None: give the windows of at least one")
    _check_lengths(arrays)
    return arrays


def _check_sequence(sensors: Sensors) -> None:
    if type(sensors) is list:
        return
    listed = isinstance(sensors, Sequence) and not isinstance(sensors, str | bytes | Mapping)
    if not listed and not (isinstance(sensors, np.ndarray) and sensors.ndim >= 3):
        raise InputError("give a list with one (n, d) array for each of two or more sensors")


def _numbers(values: ArrayLike | None, label: str) -> np.ndarray:
    if type(values) is np.ndarray and values.dtype == float and values.ndim:
        return values
    if issparse(values):
        raise InputError(f"{label} is a sparse matrix: give its .toarray(), or fewer components")
    refuse_categories(values, label)
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO" and array.ndim:
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{label} is not an array of real numbers: give one row for each window")


def refuse_categories(table: Any, label: str) -> None:
    """Name the first column of a DataFrame or an array that holds categories or text."""
    if hasattr(table, "columns") and hasattr(table, "dtypes"):
        columns = [
            (name, np.asarray(table[name]), kind)
            for name, kind in zip(table.columns, table.dtypes, strict=True)
        ]
    elif isinstance(table, np.ndarray) and table.ndim == 2 and table.dtype.kind in "OUS":
        columns = [(at, cells, None) for at, cells in enumerate(table.T)]
    else:
        return
    for name, cells, kind in columns:
        text = cells.dtype.kind in "OUS" and any(map(_is_word, cells.ravel()))
        if text or str(kind).lower().startswith("categor"):
            raise InputError(
                f"column {name!r} of {label} is categorical, and MLVA needs real numbers: "
                "encode it, as with OneHotEncoder, or leave it out"
            )


def _is_word(cell: object) -> bool:
    try:
        float(cell if isinstance(cell, str | bytes) else 0)
    except ValueError:
        return True
    return False


def _flat(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), math.prod(array.shape[1:]))


def _check_lengths(arrays: list[np.ndarray]) -> None:
    lengths = [len(array) for array in arrays]
    if min(lengths) != max(lengths):
        raise InputError(
            f"the sensors have {lengths} windows: give equally many, taken at the same times"
        )


def _check_finite(array: np.ndarray, label: str, error: type[InputError]) -> None:
    # One pass that NaN, infinity and overflow all fail, and that warns of none of them.
    if not np.vdot(array, array) < MAX_VALUE**2:
        row = int(np.argmin((np.abs(array) < MAX_VALUE / array.size).all(axis=1)))
        raise error(f"{label} holds NaN, infinity or a huge value in row {row}: drop or fill it")
