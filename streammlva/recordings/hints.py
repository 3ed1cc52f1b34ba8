"""Options that supply what a file does not state."""

from dataclasses import dataclass

from streammlva.errors import InputError, option
from streammlva.recordings.limits import check_rate

SECONDS_PER_UNIT = {
    "s": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "min": 60,
    "h": 3600,
    "day": 86400,
}


@dataclass(frozen=True, kw_only=True)
class Hints:
    """Each field is a command-line flag, and None leaves the matter to the file.

    Attributes:
        rate_hz: Samples a second.
        time_column: The label or 1-based number of the column of time stamps, or "none".
        time_unit: What numeric time stamps count; a key of `SECONDS_PER_UNIT`.
        time_axis: The 0-based axis of an array along which time runs.
        decimal: The decimal mark of text, "." or ",".
        encoding: The encoding of text.
        header_row: The line of text that names the columns, from 1; 0 if none does.
        skip_rows: The lines of text that come before the table.
        start_together: Several files start at the same moment, whatever their clocks say.
        one_of_several: No flag. What is read has siblings, so `rate_hz` may be meant for those.
        sibling_unit_s: No flag. What a sibling's time column counts, in seconds.
    """

    rate_hz: float | None = None
    time_column: str | None = None
    time_unit: str | None = None
    time_axis: int | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    skip_rows: int | None = None
    start_together: bool = False
    one_of_several: bool = False
    sibling_unit_s: float | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None:
            check_rate(option("rate_hz"), self.rate_hz)
        for flag, count in (
            (option("header_row"), self.header_row),
            (option("skip_rows"), self.skip_rows),
        ):
            if count is not None and count < 0:
                raise InputError(f"{flag} must be 0 or more, not {count}")
        if self.time_unit not in (None, *SECONDS_PER_UNIT):
            units = ", ".join(SECONDS_PER_UNIT)
            raise InputError(
                f"{option('time_unit')} must be one of {units}, not {self.time_unit!r}"
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{option('decimal')} must be . or , and not {self.decimal!r}")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except LookupError:
                raise InputError(
                    f"unknown {option('encoding')} {self.encoding!r}: try utf-8, utf-16 or cp1252"
                ) from None
