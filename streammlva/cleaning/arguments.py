"""Checks what a caller gives the cleaner."""

import math

import numpy as np
from numpy.typing import ArrayLike

from streammlva.errors import InputError


def checked_rate(rate_hz: float) -> float:
    try:
        rate = float(rate_hz)
    except (TypeError, ValueError):
        rate = math.nan
    if not 0 < rate < math.inf:
        raise InputError(f"rate_hz must be a number above 0, not {rate_hz!r}")
    return rate


def paired(signal: ArrayLike, others: ArrayLike, whole: bool) -> tuple[np.ndarray, np.ndarray]:
    """Both as (channels, n) floats, with NaN for what is masked.

    Args:
        whole: Whether this is a recording. A chunk may well have more channels than samples.
    """
    own, other = _table(signal, "the signal"), _table(others, "the other sensors")
    if len(own) != len(other):
        turned = any(a == b > 1 for a in own.shape for b in other.shape)
        cure = "give them as (samples, channels)" if turned else "give both over the same times"
        raise InputError(
            f"the signal has {len(own)} samples, and the other sensors {len(other)}"
            f"{', so one seems transposed' if turned else ''}: {cure}"
        )
    if whole and 0 < len(own) < own.shape[1] == other.shape[1]:
        raise InputError(
            f"the signal has {len(own)} samples of {own.shape[1]} channels, so it seems "
            "transposed: give the arrays as (samples, channels)"
        )
    return own.T, other.T


def _table(values: ArrayLike, name: str) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        table: np.ndarray = np.ma.filled(np.ma.asarray(values, float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers ({error})") from None
    if table.ndim not in (1, 2) or table.shape[1:] == (0,):
        raise InputError(
            f"{name} must have the shape (samples,) or (samples, channels), not {table.shape}"
        )
    table = table[:, None] if table.ndim == 1 else table
    if (wild := np.abs(table) > 1e100).any():
        sample, channel = np.argwhere(wild)[0]
        raise InputError(
            f"sample {sample} of channel {channel} of {name} is {table[sample, channel]:g}: "
            "mark a missing value with NaN"
        )
    return table
