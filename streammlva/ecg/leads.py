"""Tells thorax leads from abdomen leads by their labels."""

import re
from collections.abc import Sequence

from streammlva.errors import InputError, worded

# A scalp electrode is the truth against which the method is judged, and never an input.
_SCALP = re.compile(r"direct|scalp|\bfse\b")
_FETAL = re.compile(r"fo?etal|\bf ?e[ck]g\b")
_ABDOMEN = re.compile(r"abd|belly|\ba ?ecg\b|\bab?\b")
_THORAX = re.compile(r"thor|chest|maternal|mother|\bm ?ecg\b|\bth?\b")
_ECG = re.compile(r"e[ck]g|\b(i{1,3}|av[rlf]|v[xyz]?|mlii)\b")
_OTHER_SIGNAL = re.compile(
    r"resp|pleth|spo|toco|uter|ehg|acc|gyr|temp|press|abp|annot|mark|trig|status|event|index|count"
)


def pick_leads(labels: Sequence[str]) -> dict[str, list[int]]:
    """0-based channel numbers for `thorax`, if there is one, and for `abdomen`.

    Beside leads labelled as abdominal, a plain ECG lead is the mother's. With none so labelled,
    every lead that could be an ECG is taken as abdominal.

    >>> pick_leads(["Direct_1", "ECG", "Abdomen_1", "Abdomen_2"])
    {'thorax': [1], 'abdomen': [2, 3]}
    """
    words = {
        number: re.sub(r"[\W\d_]+", " ", label.casefold()) for number, label in enumerate(labels)
    }
    usable = {
        number: text
        for number, text in words.items()
        if not _SCALP.search(text) and not _OTHER_SIGNAL.search(text)
    }
    abdomen = [number for number, text in usable.items() if _ABDOMEN.search(text)]
    thorax = [
        number
        for number, text in usable.items()
        if number not in abdomen
        and not _FETAL.search(text)
        and (_THORAX.search(text) or (abdomen and _ECG.search(text)))
    ]
    abdomen = abdomen or [number for number in usable if number not in thorax]
    if not abdomen:
        raise InputError(
            f"none of the channels ({', '.join(labels)}) looks like an abdomen lead: "
            f"name some with {worded('--sensor', 'sensors')} abdomen=CHANNELS"
        )
    return {"thorax": thorax, "abdomen": abdomen} if thorax else {"abdomen": abdomen}
