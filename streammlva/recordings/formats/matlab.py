"""MATLAB's .mat: through SciPy up to version 7, and through pymatreader for 7.3."""

import warnings
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabOpaque, MatReadError

from streammlva.errors import InputError, import_extra
from streammlva.recordings.formats.arrays import add_arrays
from streammlva.recordings.formats.fnirs import add_homer, is_homer
from streammlva.recordings.hints import Hints
from streammlva.recordings.track import Contents

_DAMAGE = (MatReadError, ValueError, TypeError, IndexError, KeyError, OSError, zlib.error)
# The fields that mark EEGLAB's and FieldTrip's structs, and those that are the recording.
_STRUCTS = (
    ({"data", "srate", "chanlocs"}, ("data", "srate", "chanlocs", "times")),
    ({"trial", "time", "fsample"}, ("trial", "time", "fsample", "label")),
    ({"trial", "time", "label"}, ("trial", "time", "fsample", "label")),
)


def read_matlab(path: Path, hints: Hints) -> Contents:
    try:
        loaded, has_objects = _load(path)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is not a whole MATLAB file ({error}): save it again") from None
    contents = Contents(format="MATLAB", tracks=[])
    if has_objects:
        contents.warnings.append("tables and other objects are not read: save them as arrays")
    if {"datastart", "dataend"} <= loaded.keys():
        raise InputError(f"{path} holds its channels end to end in one array: export it as text")
    if is_homer(loaded):
        add_homer(contents, str(path), loaded, hints)
        return contents
    own = {key: value for key, value in loaded.items() if not key.startswith(("__", "#"))}
    add_arrays(contents, str(path), dict(_variables("", own)), hints)
    return contents


def _load(path: Path) -> tuple[dict[str, Any], bool]:
    """The variables, and whether there are objects among them."""
    try:
        with path.open("rb") as file:
            loaded = loadmat(file, simplify_cells=True)
        return loaded, any(isinstance(value, MatlabOpaque) for value in loaded.values())
    except NotImplementedError:
        reader = import_extra("pymatreader", "matlab", f"{path} is MATLAB v7.3, which")
    with warnings.catch_warnings(record=True, action="always") as caught:
        loaded = reader.read_mat(path, ignore_fields=["#subsystem#"])
    return _sorted(loaded), any(own.category is UserWarning for own in caught)


def _sorted(value: Any) -> Any:
    """pymatreader gives a struct's fields in an order that changes from run to run."""
    return {key: _sorted(value[key]) for key in sorted(value)} if isinstance(value, dict) else value


def _variables(key: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Structs are opened; a cell or struct array gives the names that it holds."""
    if isinstance(value, Mapping):
        for marks, kept in _STRUCTS:
            if marks <= value.keys():
                value = {name: value[name] for name in kept if name in value}
        for name, inner in value.items():
            yield from _variables(f"{key}.{name}" if key else name, inner)
    elif isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        for name in ("label", "labels", "name"):  # as in EEGLAB's chanlocs
            yield from _variables(f"{key}.{name}", [item.get(name) for item in value])
        yield from _unread(key, value)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        if len(value) and all(isinstance(item, str) for item in value):
            yield key, np.array(list(value), str)
        else:
            yield from _unread(key, list(value.ravel() if isinstance(value, np.ndarray) else value))
    else:
        yield key, np.asarray(value)


def _unread(key: str, items: list[Any]) -> Iterator[tuple[str, np.ndarray]]:
    """A stand-in as large as the largest array in a cell or struct array, such as a trial."""
    inner = [
        own for item in items for own in (item.values() if isinstance(item, Mapping) else [item])
    ]
    shapes = [own.shape for own in inner if isinstance(own, np.ndarray) and own.size > 1]
    if shapes:
        yield key, np.broadcast_to(np.array(None), (len(shapes), *max(shapes, key=np.prod)))
