"""Fitted parts, which are dataclasses of arrays, to and from flat names for a model file."""

import dataclasses
import itertools
import types
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np

# Follows the position of a None in a list, which needs an entry to keep later items in place.
_ABSENT = "-absent"


def stored_as(name: str | None) -> dict[str, str | None]:
    """Metadata of a dataclass field that keeps `name` in model files, whatever the code calls it.

    With None, `pack` skips the field, and `unpack` must be given it by keyword.
    """
    return {"stored_as": name}


def pack(value: Any, name: str) -> dict[str, np.ndarray]:
    """Flatten nested dataclasses and lists to `name/field/0/...`. A None field is left out."""
    if value is None:
        return {}
    if dataclasses.is_dataclass(value):
        fields = dataclasses.fields(value)
        parts = {_stored_name(field): getattr(value, field.name) for field in fields}
        parts.pop(None, None)
    elif isinstance(value, list):
        parts = {
            f"{position}{_ABSENT * (item is None)}": True if item is None else item
            for position, item in enumerate(value)
        }
    else:
        return {name: np.asarray(value)}
    return {
        key: array
        for part, item in parts.items()
        for key, array in pack(item, f"{name}/{part}").items()
    }


def unpack(kind: Any, arrays: Mapping[str, np.ndarray], name: str, **given: Any) -> Any:
    """Rebuild a value of type `kind`; KeyError, TypeError or ValueError if it cannot be."""
    if isinstance(kind, types.UnionType):
        return unpack(typing.get_args(kind)[0], arrays, name) if _holds(arrays, name) else None
    if typing.get_origin(kind) is list:
        names = (f"{name}/{position}" for position in itertools.count())
        present = itertools.takewhile(lambda n: n + _ABSENT in arrays or _holds(arrays, n), names)
        return [unpack(typing.get_args(kind)[0], arrays, item) for item in present]
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return kind(
            **given,
            **{
                field.name: unpack(field.type, arrays, f"{name}/{_stored_name(field)}")
                for field in dataclasses.fields(kind)
                if field.name not in given and not _is_later(field, arrays, name)
            },
        )
    array = np.asarray(arrays[name])
    if kind is not str and not np.isfinite(array).all():
        raise ValueError(f"{name} is not finite")
    return array if kind is np.ndarray else kind(array.item())


def under(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    """The arrays whose names start with `prefix`, named without it."""
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def _stored_name(field: dataclasses.Field[Any]) -> str | None:
    return field.metadata.get("stored_as", field.name)


def _is_later(field: dataclasses.Field[Any], arrays: Mapping[str, np.ndarray], name: str) -> bool:
    """Whether the field has a default, which stands in because the file is older than it."""
    missing = not _holds(arrays, f"{name}/{_stored_name(field)}")
    return missing and field.default is not dataclasses.MISSING


def _holds(arrays: Mapping[str, np.ndarray], name: str) -> bool:
    return name in arrays or any(key.startswith(f"{name}/") for key in arrays)
