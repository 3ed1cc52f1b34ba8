"""The files of a folder, or the sheets of a workbook, which one program wrote."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from streammlva.recordings.hints import Hints
from streammlva.recordings.tables.time_units import UnknownUnit
from streammlva.recordings.track import Contents

Key = TypeVar("Key")
_NUMBERED_PART = re.compile(
    r"(?<![a-z])(part|chunk|seg(ment)?|split|run|ses(sion)?|trial|day|sub(ject)?)[-_ ]?\d", re.I
)


def is_numbered_part(name: str) -> bool:
    """Such as run2: it follows its siblings in time, unlike imu2."""
    return bool(_NUMBERED_PART.search(name))


def read_siblings(
    keys: Sequence[Key], read: Callable[[Key, Hints], Contents | None], hints: Hints
) -> dict[Key, Contents]:
    """Each that `read` does not leave out. A slow sensor's stamps count as the fast ones' do."""
    found: dict[Key, Contents | None] = {}
    unsure: dict[Key, UnknownUnit] = {}
    for key in keys:
        try:
            found[key] = read(key, hints)
        except UnknownUnit as error:
            unsure[key] = error
    for key, failure in unsure.items():
        timed = (own for own in found.values() if own and own.time_column == failure.label)
        if len(units_s := {own.time_unit_s for own in timed}) != 1:
            raise failure
        found[key] = read(key, replace(hints, sibling_unit_s=units_s.pop()))
    return {key: own for key in keys if (own := found[key])}
