"""MATLAB's .mat, up to version 7."""

import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabOpaque, MatReadError

from streammlva.errors import InputError
from streammlva.recordings.formats.arrays import add_arrays
from streammlva.recordings.hints import Hints
from streammlva.recordings.track import Contents


def read_matlab(path: Path, hints: Hints) -> Contents:
    try:
        with path.open("rb") as file:
            loaded = loadmat(file, simplify_cells=True)
    except NotImplementedError:
        raise InputError(
            f"{path} is a MATLAB v7.3 file, which is not read: "
            f"in MATLAB, run S = load('{path.name}'); save('copy.mat', '-struct', 'S', '-v7')"
        ) from None
    except (MatReadError, ValueError, TypeError, IndexError, OSError, zlib.error) as error:
        raise InputError(f"{path} is not a whole MATLAB file ({error}): save it with -v7") from None
    contents = Contents(format="MATLAB", tracks=[])
    if any(isinstance(value, MatlabOpaque) for value in loaded.values()):
        contents.warnings.append("tables and other objects are not read: save them as arrays")
    own = {key: value for key, value in loaded.items() if not key.startswith("__")}
    add_arrays(contents, str(path), dict(_variables("", own)), hints)
    return contents


def _variables(key: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Structs are opened; a cell or struct array gives the names that it holds."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _variables(f"{key}.{name}" if key else name, inner)
    elif isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        for name in ("label", "labels", "name"):  # as in EEGLAB's chanlocs
            yield from _variables(f"{key}.{name}", [item.get(name) for item in value])
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        if len(value) and all(isinstance(item, str) for item in value):
            yield key, np.array(list(value), str)
    else:
        yield key, np.asarray(value)
