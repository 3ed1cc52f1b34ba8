"""Groups a recording's channels into sensors: as the user says, or as their names suggest."""

import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from typing import Protocol

from streammlva.errors import InputError, worded
from streammlva.recordings.recording import Channel

_NUMBERS = re.compile(r"#?([0-9]+)(?:-([0-9]+))?")
# What numbers the channels of a group: Thorax_1, EEG 12, acc.x, gyroY, AccX.
_MEMBER = re.compile(
    r"(?:[\W_]+[Cc]h(?:annel)?)?[\W_]*[0-9]+$|[\W_]+[xyzwXYZW]$|(?<=[a-z])[XYZ]$|(?<=^[agm])[xyz]$"
)
# Channels that a message lists before it points to `info`.
_LISTED = 24
# With more groups than this, the user more likely wants a few of them.
_MAX_GROUPS = 4


class Named(Protocol):
    """A channel of a file or of a live source. `group` names its file, stream or array."""

    @property
    def label(self) -> str: ...
    @property
    def unit(self) -> str: ...
    @property
    def group(self) -> str: ...
    @property
    def auxiliary(self) -> bool: ...


def is_signal(channel: Named) -> bool:
    """Any other is used only when it is named."""
    return not (channel.auxiliary or _is_bad(channel))


def _is_bad(channel: Named) -> bool:
    return isinstance(channel, Channel) and channel.bad


def _kinds(channel: Named) -> tuple[str, ...]:
    return channel.kinds if isinstance(channel, Channel) else ()


def _origin(channel: Named) -> str:
    return channel.group or next(iter(_kinds(channel)), "")


def named_sensors(specs: Sequence[str], channels: Sequence[Named]) -> dict[str, list[int]]:
    """Resolve each NAME=CHANNELS to 0-based indices."""
    sensors: dict[str, list[int]] = {}
    for spec in specs:
        name, equals, listed = (part.strip() for part in spec.partition("="))
        if not (name and equals and listed.strip(", ")):
            raise InputError(
                f"--sensor {spec!r} must be NAME=CHANNELS, such as --sensor first=1,2; "
                f"{choices(channels)}"
            )
        if name in sensors:
            raise InputError(f"--sensor {name} is given twice: list its channels with commas")
        sensors[name] = list(dict.fromkeys(resolve_channels(listed, channels)))
    return sensors


def default_sensors(
    channels: Sequence[Named], pick_leads: Callable[[list[str]], dict[str, list[int]]]
) -> dict[str, list[int]]:
    """The grouping that a preset picks by the labels, or else the one that they suggest."""
    signals = [i for i, channel in enumerate(channels) if is_signal(channel)]
    if picked := pick_leads([channels[i].label for i in signals]):
        return {name: [signals[i] for i in own] for name, own in picked.items()}
    return suggested_sensors(channels)


def suggested_sensors(channels: Sequence[Named]) -> dict[str, list[int]]:
    """The grouping that a user would expect, if there is an obvious one."""
    signals = [i for i, channel in enumerate(channels) if is_signal(channel)]
    if len(signals) < 2:
        raise InputError(
            f"two sensors are needed, and the only signal is among {listing(channels)}: "
            f"add a second sensor's file {worded('with --with FILE', 'by giving a list of paths')}"
        )

    def grouped(naming: Callable[[Named], str]) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        for i in signals:
            groups.setdefault(_sensor_name(naming(channels[i])), []).append(i)
        return groups

    def stem(channel: Named) -> str:
        return _MEMBER.sub("", channel.label) or channel.label

    by_origin = grouped(lambda channel: _origin(channel) or stem(channel))
    by_stem = grouped(stem)
    origins = {_origin(channels[i]) for i in signals}
    if len(origins) > 1 and 2 <= len(by_origin) <= _MAX_GROUPS:
        return by_origin
    if len(signals) == 2:
        by_label = grouped(lambda channel: channel.label)
        return by_label if len(by_label) == 2 else {"first": signals[:1], "second": signals[1:]}
    alone = sum(len(members) == 1 for members in by_stem.values())
    if len(origins) == 1 and 2 <= len(by_stem) <= _MAX_GROUPS and alone <= 1:
        return by_stem
    example = worded(
        "--sensor first=1 --sensor second=2,3",
        'sensors={"first": "LABEL", "second": ["LABEL", "GLOB*"]}',
    )
    raise InputError(f"say which channels form each sensor, such as {example}; {choices(channels)}")


def full_label(channel: Named) -> str:
    """The label, with its group unless it already starts with that."""
    if not channel.group or channel.label.startswith(channel.group):
        return channel.label
    return f"{channel.group}:{channel.label}"


def choices(channels: Sequence[Named]) -> str:
    """The commands number channels from 1, which would mislead where positions count from 0."""
    return f"the channels are {worded(listing(channels), listing(channels, numbered=False))}"


def listing(
    channels: Sequence[Named], indices: Sequence[int] | None = None, *, numbered: bool = True
) -> str:
    """Channels by number and label, on one line."""
    indices = range(len(channels)) if indices is None else indices
    named = ", ".join(f"{i + 1} " * numbered + full_label(channels[i]) for i in indices[:_LISTED])
    more = len(indices) - _LISTED
    return f"{named} and {more} more (see `streammlva info`)" if more > 0 else named


def _sensor_name(text: str) -> str:
    name = re.sub(r"[\W_]+", "_", text.casefold()).strip("_") or "sensor"
    return "common_signal" if name == "common" else name  # common_1 is a column of the output


def resolve_channels(listed: str, channels: Sequence[Named]) -> list[int]:
    """A label may hold commas itself, so the longest run of items that names something wins."""
    items, found = listed.split(","), []
    while items:
        for count in range(len(items), 0, -1):
            item = ",".join(items[:count]).strip()
            if not item or (matches := _matches(item, channels)):
                break
        else:
            raise InputError(f"no channel {item!r}: {choices(channels)}")
        found += matches if item else []
        del items[:count]
    return found


def _matches(item: str, channels: Sequence[Named]) -> list[int]:
    labelled = _labelled(item, channels)
    # Spelled as a type, it stands for all of that type, though one of them is labelled so.
    typed = [i for i, channel in enumerate(channels) if item in _kinds(channel)]
    if typed and (set(labelled) <= set(typed) or item != channels[labelled[0]].label):
        return _unmarked(item, typed, channels)
    numbered = _numbered(item, len(channels))
    if len(labelled) > 1 or (labelled and numbered and labelled != numbered):
        candidates = sorted({*labelled, *numbered})
        raise InputError(
            f"channel {item!r} is ambiguous ({listing(channels, candidates)}): "
            f"pick one by its number, as in '#{candidates[0] + 1}'"
        )
    return labelled or numbered or _in_group(item, channels) or _globbed(item, channels)


def _unmarked(item: str, members: list[int], channels: Sequence[Named]) -> list[int]:
    if members and all(_is_bad(channels[i]) for i in members):
        raise InputError(
            f"every channel of {item!r} is marked as bad ({listing(channels, members)}): "
            "pick others, or take the mark off"
        )
    return [i for i in members if not _is_bad(channels[i])]


def _labelled(item: str, channels: Sequence[Named]) -> list[int]:
    """Letter case counts only where it tells two labels apart."""
    for fold in (str, str.casefold):
        spellings = (map(fold, _spellings(channel)) for channel in channels)
        if found := [i for i, own in enumerate(spellings) if fold(item) in own]:
            return found
    return []


def _numbered(item: str, count: int) -> list[int]:
    if not (numbers := _NUMBERS.fullmatch(item)):
        return []
    first, last = int(numbers[1]), int(numbers[2] or numbers[1])
    return list(range(first - 1, last)) if 1 <= first <= last <= count else []


def _in_group(item: str, channels: Sequence[Named]) -> list[int]:
    """A whole file, stream, array or type; or, after a colon, channels counted within it."""
    groups = [(channel.group, *_kinds(channel)) for channel in channels]
    for group in dict.fromkeys(name for own in groups for name in own if name):
        named = re.fullmatch(rf"{re.escape(group)}(?:\.\w+)?(?::(.+))?", item, re.IGNORECASE)
        if named:
            members = [i for i, own in enumerate(groups) if group in own]
            if not named[1]:
                return _unmarked(item, [i for i in members if not channels[i].auxiliary], channels)
            return [members[i] for i in _resolve_within(named[1], [channels[i] for i in members])]
    return []


def _resolve_within(listed: str, channels: Sequence[Named]) -> list[int]:
    """Nothing, unless every item is a channel of this group."""
    matches = [_matches(item.strip(), channels) for item in listed.split(",")]
    return [i for own in matches for i in own] if all(matches) else []


def _globbed(item: str, channels: Sequence[Named]) -> list[int]:
    """By their labels, or failing that by their types."""
    for names in (_spellings, _kinds):
        matched = [
            i
            for i, channel in enumerate(channels)
            if any(fnmatchcase(own.casefold(), item.casefold()) for own in names(channel))
        ]
        if matched:
            return _unmarked(item, matched, channels)
    return []


def _spellings(channel: Named) -> list[str]:
    """The ways a user may write a channel's label: as `info` shows it, or as its file does."""
    label, unit = channel.label, channel.unit
    with_unit = [f"{label} ({unit})", f"{label} [{unit}]", f"{label}({unit})", f"{label}[{unit}]"]
    return [label, full_label(channel), *(with_unit if unit else [])]
