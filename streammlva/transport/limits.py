"""What a daemon accepts. A sender checks the same limits first, so that it fails at once."""

import unicodedata

from streammlva.errors import InputError

MAX_MESSAGE_BYTES = 4 * 2**20
# A message this large is not even read: ZeroMQ drops the connection on seeing its length.
MAX_FRAME_BYTES = 32 * 2**20
MAX_MARKER_BYTES = 4096
MAX_NAME_BYTES = 200
MAX_SENSORS = 16
MAX_CHANNELS = 65_536
# A little under one sample a day.
MIN_RATE_HZ = 1e-5
MAX_RATE_HZ = 200_000
# Channels times rate. A sensor's reference batch is then at most about half a gigabyte.
MAX_VALUES_PER_S = 2_000_000
# What one sender may have unacknowledged, and so the most that a daemon queues for it.
WINDOW_MESSAGES = 128
WINDOW_BYTES = 8 * 2**20
# The defaults of the daemon's flags.
STREAMS = 256
IDLE_TIMEOUT_S = 60.0
SUBSCRIBER_QUEUE_MESSAGES = 10_000


def check_name(what: str, name: str) -> None:
    """Any text is a name, unless it is empty, too long or holds a control character."""
    if not isinstance(name, str) or not name:
        raise InputError(f"a {what} needs a name, as text")
    if len(name) > MAX_NAME_BYTES or len(name.encode(errors="replace")) > MAX_NAME_BYTES:
        raise InputError(f"{what} name {name[:20]!r}... is over {MAX_NAME_BYTES} bytes: shorten it")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise InputError(f"{what} name {name!r} holds a control character: take it out")


def check_rate(sensor: str, rate_hz: float) -> None:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"sensor {sensor!r} has a rate of {rate_hz:g} Hz: "
            f"give one from {MIN_RATE_HZ:g} to {MAX_RATE_HZ:,}"
        )


def check_channels(sensor: str, channels: int, rate_hz: float) -> None:
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(
            f"sensor {sensor!r} has {channels:,} channels: send from 1 to {MAX_CHANNELS:,}"
        )
    if channels * rate_hz > MAX_VALUES_PER_S:
        raise InputError(
            f"sensor {sensor!r} has {channels:,} channels at {rate_hz:g} Hz, over the limit of "
            f"{MAX_VALUES_PER_S:,} values a second: send fewer channels or a lower rate"
        )


def shortened(label: str) -> str:
    """As much of a file's or another program's marker as a message may hold."""
    return label.encode(errors="replace")[:MAX_MARKER_BYTES].decode(errors="ignore")
