"""Tables in long format, as `time,sensor,value`: each row names the sensor that it is from."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from streammlva.errors import InputError
from streammlva.recordings.tables.roles import is_time_label
from streammlva.recordings.tables.table import Column, Table, array_table
from streammlva.recordings.tables.time_units import words

# A column with more different values than this does not name sensors.
MAX_KEYS = 256
_SOURCE = r"(sensor|channel|chan|ch|lead|signal|variable|device|source|stream|axis|metric|topic)"
_KEY = re.compile(rf"{_SOURCE}( ?(type|name|id|label))?|type|name|id|measurement|parameter|key|led")
_NUMERIC_KEY = re.compile(rf"{_SOURCE} ?(type|id)")
_VALUE = re.compile(r"values?|val|reading|measurement")


def names_sensors(label: str | None) -> bool:
    return bool(_KEY.fullmatch(" ".join(words(label or ""))))


def split_by_sensor(table: Table, warnings: list[str]) -> dict[str, Table]:
    """A table for each sensor, held in memory; or the table itself under "", if it is wide."""
    keys = [at for at in range(len(table.columns)) if _may_be_key(table, at)]
    named = [at for at, column in enumerate(table.columns) if column.categories is not None]
    if keys:
        batches = [table.head] if table.live else table.batches()
        keys = _interleaving_keys(table, keys, batches)
    if not keys:
        return {"": table.without(named)}
    if table.live:
        raise InputError(f"{table.name} names a sensor in each row: save it to a file first")
    rows = np.vstack(list(table.batches()))
    rows = rows[np.isfinite(rows[:, keys]).all(axis=1)]
    for at in keys:
        rows[:, at] = _respelled(rows[:, at], table.columns[at])
    found, first, which = np.unique(rows[:, keys], axis=0, return_index=True, return_inverse=True)
    if len(found) > MAX_KEYS:
        raise InputError(f"{table.name} names over {MAX_KEYS} sensors: give each its own column")
    tables = {}
    for number in np.argsort(first):
        name = " ".join(map(_name, (table.columns[at] for at in keys), found[number]))
        own = rows[which.ravel() == number]
        filled = np.flatnonzero(~np.isnan(own).all(axis=0))
        kept = [at for at in filled if at not in (*keys, *named)]
        if len(own) > 1:
            columns = [table.columns[at] for at in kept]
            part = array_table(f"{table.name}: {name}", columns, own[:, kept])
            tables[name] = replace(part, rate_hz=table.rate_hz, start=table.start)
        else:
            warnings.append(f"left out {name}, which has one sample")
    return tables


def _respelled(codes: np.ndarray, column: Column) -> np.ndarray:
    """Take a rare `CHEST` or `chest.` for the usual `chest`. Two common spellings are two names."""
    if column.categories is None:
        return codes
    counts = np.bincount(codes.astype(int), minlength=len(column.categories))
    bare = [
        re.sub(r"\W", "", unicodedata.normalize("NFKC", own)).casefold()
        for own in column.categories
    ]
    usual = {bare[code]: code for code in np.argsort(counts)}
    twins = np.array([usual[own] for own in bare])
    return np.where(20 * counts < counts[twins], twins, np.arange(len(bare)))[codes.astype(int)]


def _name(column: Column, code: float) -> str:
    return f"{column} {code:g}" if column.categories is None else [*column.categories][int(code)]


def _may_be_key(table: Table, at: int) -> bool:
    column, values = table.columns[at], table.head[:, at]
    if column.categories is not None:
        return True
    count = len(np.unique(values))
    if not names_sensors(column.label) or (values % 1).any() or count > len(values) / 4:
        return False
    # A signal may be called `sensor` too, so numbers need a second sign of being names.
    cyclic = count > 1 and np.array_equal(values[count:], values[:-count])
    labels = [" ".join(words(own.label or "")) for own in table.columns]
    explicit = _NUMERIC_KEY.fullmatch(labels[at]) or any(map(_VALUE.fullmatch, labels))
    return count <= MAX_KEYS and bool(cyclic or explicit)


def _interleaving_keys(table: Table, keys: list[int], batches: Iterable[np.ndarray]) -> list[int]:
    """The keys that change while time stands still or falls back, or for a single row.

    A label of the activity or the trial changes too, but time runs on through it.
    """
    times = [at for at, own in enumerate(table.columns) if own.clock or is_time_label(str(own))]
    valued = any(_VALUE.fullmatch(" ".join(words(str(own)))) for own in table.columns)
    changes, telling = np.zeros((2, len(keys)))
    last = table.head[:0]
    for batch in batches:
        rows, last = np.vstack([last, batch]), batch[-1:]
        changed = np.abs(np.diff(rows[:, keys], axis=0)) > 0
        stalls = np.diff(rows[:, times[:1]], axis=0) <= 0 if times else valued
        changes += changed.sum(axis=0)
        telling += (changed & stalls).sum(axis=0) + 2 * (changed[1:] & changed[:-1]).sum(axis=0)
    return [at for at, own, of in zip(keys, telling, changes, strict=True) if own > 0.2 * of]
