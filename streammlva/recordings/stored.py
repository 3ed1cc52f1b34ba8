"""Cells that come typed and set apart, as those of a sheet or a frame do."""

from collections.abc import Sequence


class Stored(str):
    """A number that was stored as one, and so has no decimal mark to be guessed."""

    __slots__ = ()

    @classmethod
    def of(cls, value: float) -> "Stored":
        return cls(repr(float(value)).removesuffix(".0"))


class Row(str):
    """A sheet's row. It reads as a line, but keeps its own cells and is never split."""

    cells: Sequence[str]

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Row":
        row = cls("\t".join(cells))
        row.cells = cells
        return row
