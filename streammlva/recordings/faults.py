"""The account of the cells and rows of a table that could not be read."""

from dataclasses import dataclass, field

UNREADABLE = "cell(s) hold no number and are taken as missing"
MISSHAPEN = "row(s) have too few or too many cells and are taken as missing"
REMARK = "line(s) of text within the table are passed over"
EMPTY = "row(s) of empty cells are passed over; if they are lost samples, write NaN in them"


@dataclass
class Faults:
    """How often each kind of fault came, and where first."""

    place: str = "line"
    counts: dict[str, int] = field(default_factory=dict)
    firsts: dict[str, str] = field(default_factory=dict)

    def add(self, kind: str, line: int, text: str) -> None:
        self.counts[kind] = self.counts.get(kind, 0) + 1
        self.firsts.setdefault(kind, f"{self.place} {line}: {text[:40]!r}")

    def describe(self, kind: str) -> str:
        return f"{self.counts[kind]} {kind} (first at {self.firsts[kind]})"

    def warnings(self, timed: bool) -> list[str]:
        # Time stamps show whether an empty row stood for a sample.
        return [self.describe(kind) for kind in self.counts if not (timed and kind == EMPTY)]
