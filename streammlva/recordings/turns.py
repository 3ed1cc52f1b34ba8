"""Rows that take turns between light sources or sensors, and would pass for one fast signal."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streammlva.recordings.tables.roles import is_auxiliary
from streammlva.recordings.tables.table import Column, Table
from streammlva.recordings.tables.time_units import words

_LIGHT = re.compile(r"led( ?state)?|flags|light( source)?|wavelength( nm)?|excitation|laser")
# Neurophotometrics sets a bit for each light, in nm, and higher bits for its digital inputs.
_FLAGS = ("flags", "led state", "ledstate")
_NM_BY_BITS = np.array([np.nan, 415, 470, np.nan, 560, np.nan, np.nan, np.nan])
_CYCLES = (2, 3, 4)
_MIN_ROWS = 32


def name_lights(table: Table) -> Table:
    """Make a column that names each row's light the key of a table in long format."""
    for at, column in enumerate(table.columns):
        label, values = " ".join(words(column.label or "")), table.head[:, at]
        if _LIGHT.fullmatch(label) and column.categories is None and not (values % 1 > 0).any():
            flagged = label in _FLAGS and _takes_turns(_wavelengths(values))
            if flagged or _takes_turns(values):
                return _keyed(table, at, flagged)
    return table


def warn_of_turns(table: Table, warnings: list[str]) -> None:
    """Where no column names the lights. Light is never negative, unlike hum."""
    for column, values in zip(table.columns, table.head.T, strict=True):
        if np.all(values >= 0) and _takes_turns(values) and not is_auxiliary(str(column)):
            warnings.append(
                f"{column} takes turns between levels from row to row: if the rows are of "
                "different light sources, add a column led that says which"
            )
            return


def warn_of_names(column: Column, texts: Sequence[str], warnings: list[str]) -> None:
    """Where a column of text, under an unknown name, cycles through its values."""
    if 2 <= (count := len(set(texts))) <= len(texts) // 2 and texts[count:] == texts[:-count]:
        listed = ", ".join(texts[: min(count, 4)])
        warnings.append(f"{column} ({listed}) may name sensors; if so, name that column sensor")


def _wavelengths(flags: np.ndarray) -> np.ndarray:
    return _NM_BY_BITS[np.nan_to_num(flags).astype(np.int64) & 7]


def _takes_turns(values: np.ndarray) -> bool:
    """Whether nearly every row is far closer to the one a cycle before than to the last."""
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(values))
        closer = (5 * np.abs(values[n:] - values[:-n]) < steps[n - 1 :] for n in _CYCLES)
        return len(values) >= _MIN_ROWS and any(own.mean() > 0.9 for own in closer)


def _keyed(table: Table, at: int, flagged: bool) -> Table:
    codes: dict[str, int] = {}

    def coded(rows: np.ndarray) -> np.ndarray:
        rows, lights = rows.copy(), _wavelengths(rows[:, at]) if flagged else rows[:, at]
        rows[:, at] = np.nan
        for light in np.unique(lights[np.isfinite(lights)]):
            name = f"{light:g}nm" if flagged else f"{table.columns[at]} {light:g}"
            rows[lights == light, at] = codes.setdefault(name, len(codes))
        return rows

    columns = list(table.columns)
    columns[at] = replace(columns[at], categories=codes)
    return replace(
        table, columns=columns, head=coded(table.head), batches=lambda: map(coded, table.batches())
    )
