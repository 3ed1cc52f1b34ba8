"""Lines up files that were recorded together, by their start times."""

from collections.abc import Mapping

from streammlva.errors import InputError, option
from streammlva.recordings.track import Contents, Start, Track

_DAY_S = 86400.0
# A stream may start this long after another has ended, and still be on the same clock.
_MAX_PAUSE_S = 60.0


def start_offsets_s(files: Mapping[str, Contents], start_together: bool) -> dict[Track, float]:
    """When each track starts, in seconds from the start of the first."""
    for contents in files.values():
        _join_unrelated_clocks(contents)
    starts = {name: min(t.start or Start() for t in own.tracks) for name, own in files.items()}
    files_s = dict.fromkeys(files, 0.0) if start_together else _on_one_clock(starts)
    offsets_s = {
        track: files_s[name] + ((track.start or Start()).seconds - starts[name].seconds)
        for name, contents in files.items()
        for track in contents.tracks
    }
    latest = max(files_s, key=files_s.__getitem__)
    for name, contents in files.items():
        end_s = max(offsets_s[t] + (t.length or 0) / t.rate_hz for t in contents.tracks)
        if name != latest and end_s <= files_s[latest]:
            raise InputError(
                f"{name} ends {files_s[latest] - end_s:g} s before {latest} starts: if they were "
                f"recorded together on different clocks, add {option('start_together')}"
            )
    return offsets_s


def _join_unrelated_clocks(contents: Contents) -> None:
    """A track that lies far from its file's longest was stamped by another clock."""
    lengths_s = {track: (track.length or 0) / track.rate_hz for track in contents.tracks}
    main = max(lengths_s, key=lengths_s.__getitem__)
    main_start = main.start or Start()
    for track in contents.tracks:
        apart_s = (track.start or Start()).seconds - main_start.seconds
        if abs(apart_s) > 2 * lengths_s[main] + _MAX_PAUSE_S:
            track.start = main_start
            contents.warnings.append(
                f"{track.group or track.labels[0]} is stamped {abs(apart_s):.3g} s away from "
                f"{main.group or main.labels[0]}, so their clocks are unrelated: they are taken "
                "to start together, and may be out of step"
            )


def _on_one_clock(starts: Mapping[str, Start]) -> dict[str, float]:
    clocks = {start.clock: name for name, start in starts.items()}
    if "elapsed" in clocks and len(clocks) > 1:
        raise InputError(
            f"{clocks.get('date') or clocks['day']} says when it starts and {clocks['elapsed']} "
            f"does not: if they start at the same moment, add {option('start_together')}"
        )
    first_s = next(iter(starts.values())).seconds
    apart_s = {name: start.seconds - first_s for name, start in starts.items()}
    if "day" in clocks:  # with no date, assume that the starts are within 12 h
        apart_s = {name: (s + _DAY_S / 2) % _DAY_S - _DAY_S / 2 for name, s in apart_s.items()}
    return {name: s - min(apart_s.values()) for name, s in apart_s.items()}
