"""What a variable's name says that it is. Names hold a dot for each level of nesting."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from streammlva.errors import InputError
from streammlva.recordings.hints import SECONDS_PER_UNIT
from streammlva.recordings.tables.roles import is_time_label
from streammlva.recordings.tables.table import Column
from streammlva.recordings.tables.time_units import named_unit, words

_SAMPLING = re.compile(
    r"\b(fs|sr|sf|srate|sfreq|fsamp(le)?|samples per sec(ond)?"
    r"|(sample|sampling|samp|frame|acq|acquisition) ?(rate|freq|frequency|hz))\b"
)
# These say nothing of sampling: they may be a filter's, a stimulus's or a heart's.
_FREQUENCY = re.compile(r"\b(rate|hz|freq|frequency)\b")
_OTHER_THING = re.compile(
    r"filt\w*|\w+pass|[lhb]pf?|notch|cut(off)?|line|mains|stim\w*|tone|carrier|flicker|target"
    r"|screen|display|monitor|refresh|video|audio|sound|orig\w*|old|previous"
)
_PLACE = r"(pos|positions?|locs?|locations?|coords?|coordinates|ori|xyz)([23]d)?"
_GEOMETRY = re.compile(
    rf"\b((ch|chan|channel|elec|electrode|coil|src|det|opto|optode)s? ?{_PLACE}"
    r"|montage|layout|headshape|geometry|leadfield|(grad|elec|opto) tra)\b"
)
# As well the path of a moving body as the places of sensors.
_MAYBE_GEOMETRY = re.compile(rf"\b{_PLACE}$")
# An array that is shorter than this holds settings.
_MIN_SAMPLES = 32
_LABELS = re.compile(r"\w*(labels?|names?)|ch(an(nel)?)?s?|leads?|electrodes?|columns?|titles?")
_NO_LABELS = re.compile(
    r"\w*(units?|types?)|conditions?|cond|events?|class(es)?|stim\w*|trials?|markers?|files?"
    r"|subjects?|comments?|notes?"
)


def last(key: str) -> str:
    return key.rpartition(".")[2]


def shared_words(key: str, other: str) -> int:
    return len(set(words(key)) & set(words(other)))


def _has(pattern: re.Pattern[str], key: str) -> bool:
    return any(map(pattern.fullmatch, words(key)))


def frequencies_hz(found: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Each number that is named as a rate or frequency of any kind."""
    numbers = {
        key: float(array)
        for key, array in found.items()
        if array.ndim == 0 and array.dtype.kind in "iuf" and 0 < float(array) < np.inf
    }
    named = {}
    for key, number in numbers.items():
        spelled = " ".join(words(last(key)))
        if _SAMPLING.search(spelled) or _FREQUENCY.search(spelled):
            named[key] = number
        elif spelled == "isi" and (unit := _interval_unit(found.get(f"{key}_units"))):  # BIOPAC's
            named[key] = float(f"{1 / (number * SECONDS_PER_UNIT[unit]):.12g}")
    return named


def _interval_unit(text: np.ndarray | None) -> str | None:
    return named_unit(Column(0, unit=str(text).strip()))


def sampling_rates(key: str, frequencies: Collection[str], others: Collection[str]) -> list[str]:
    """Those that can be this signal's rate and are most closely named for it.

    `others` are the signals of other lengths.
    """
    ranks = {}
    taken = {word for other in others for word in words(last(other))}
    for name in frequencies:
        spelled = " ".join(words(last(name)))
        sure = bool(_SAMPLING.search(spelled)) or spelled == "isi"
        foreign = set(words(name)) - set(words(key)) - set(words(_naming(spelled)))
        qualifiers = foreign & set(spelled.split())
        if any(map(_OTHER_THING.fullmatch, foreign)) or qualifiers & taken:
            continue
        vague = "freq" in spelled and not shared_words(last(key), last(name))
        if sure or not (qualifiers or vague):
            ranks[name] = shared_words(key, name), sure, -len(foreign)
    return [name for name, rank in ranks.items() if rank == max(ranks.values())]


def _naming(spelled: str) -> str:
    """The words that make it a rate."""
    return " ".join(own[0] for kind in (_SAMPLING, _FREQUENCY) for own in kind.finditer(spelled))


def without_geometry(name: str, found: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Positions are a signal only if they have the signals' length, or a time or rate to match."""
    arrays = {key: own for key, own in found.items() if own.size > 1 and own.dtype.kind in "iufM"}
    spelled = {key: " ".join(words(key)) for key in arrays}
    dropped = {key for key in arrays if _GEOMETRY.search(spelled[key])}
    doubtful = {key for key in arrays if _MAYBE_GEOMETRY.search(spelled[key])} - dropped
    lengths = {key: max(own.shape) for key, own in arrays.items() if key not in dropped | doubtful}
    longest = max(lengths.values(), default=0)
    sampled = {longest, *(count for key, count in lengths.items() if is_time_label(last(key)))}
    rated = {word for key in frequencies_hz(found) for word in words(key)}
    for key in sorted(doubtful):
        length = max(arrays[key].shape)
        if length in sampled or longest < _MIN_SAMPLES or rated & set(words(last(key))):
            continue
        if length > longest:
            listed = ", ".join(f"{other} {own.shape}" for other, own in arrays.items())
            raise InputError(
                f"{name}: {key} may be a signal or the places of sensors ({listed}): "
                f"leave it out of the file, or give it a rate named {last(key)}_fs"
            )
        dropped.add(key)
    return {key: array for key, array in found.items() if key not in dropped}


def labels_and_units(
    count: int, texts: Mapping[str, np.ndarray]
) -> tuple[list[str] | None, list[str] | None]:
    """Of `count` channels, from the file's lists of as many texts."""
    lists = {
        key: [text.strip() for text in own.astype(str).tolist()]
        for key, own in texts.items()
        if len(own) == count
    }
    units = [own for key, own in lists.items() if re.search(r"units?$", last(key), re.IGNORECASE)]
    fitting = {
        key: own
        for key, own in lists.items()
        if len(set(own)) == count and not _has(_NO_LABELS, last(key))
    }
    named = [own for key, own in fitting.items() if _has(_LABELS, last(key))] or [*fitting.values()]
    return _only(named), _only(units)


def _only(lists: list[list[str]]) -> list[str] | None:
    return lists[0] if lists and all(own == lists[0] for own in lists) else None
