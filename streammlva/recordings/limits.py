"""What no recording exceeds. Input beyond these is refused before it costs time or memory."""

from streammlva.errors import InputError, option

# As many as a daemon takes for one sensor.
MAX_COLUMNS = 65_536
# Only a table with one channel a row has long lines.
MAX_LINE_CHARACTERS = 20_000_000
# From one sample a day to a fast oscilloscope.
MIN_RATE_HZ, MAX_RATE_HZ = 1e-5, 1e10
# Gaps are filled in up to this many values, or else ten times as many as were measured.
MAX_FILLED_VALUES = 2**25


def is_mostly_gap(measured: int, total: int) -> bool:
    """Whether the gaps would cost far more than the values do, as after a clock's leap."""
    return total - measured > max(MAX_FILLED_VALUES, 10 * measured)


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns, over the limit of {MAX_COLUMNS:,}: keep the "
            f"channels that you need, or give {option('time_axis')} 1 if each row is a channel"
        )


def check_rate(source: str, rate_hz: float) -> None:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{source} must be from {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz, not {rate_hz:g}"
        )
