"""Units, as files and people spell them."""

import re
import unicodedata

_BASE = (
    r"[fpnuμmckM]?(V|A|S|T|G|g|m|s|N|Nm|Pa|W|Hz|Ohms?|Ω|l|L|sec)|(?i:"
    r"(milli|micro|nano)?(volts?|sec(ond)?s?)|[muμ]v|[mu]s|min(ute)?s?|h|mm ?hg|cm ?h2o|bpm|rpm|pm"
    r"|deg(rees?)?( ?[cf])?|rad|dps|gauss|lux|lx|db|nu|a\.?u\.?|adu|adc|lsb|raw|counts?|bits?"
    r"|samples?|no_units|n/a|local_flux|bar)|%|°[CF]?|K"
)
_UNIT = re.compile(rf"({_BASE})([/·* ]\(?({_BASE})(\^?-?\d)?\)?)*|.*mm:ss.*|[\d.]+ ?sec")
_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\((.*)\))")
# No sensor gives megavolts, so MV is millivolts in capitals.
_VOLTS_BY_PREFIX = {
    **{"": 1.0, "k": 1e3, "kilo": 1e3, "m": 1e-3, "milli": 1e-3},
    **{"u": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9, "p": 1e-12, "pico": 1e-12},
}


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(unicodedata.normalize("NFKC", text)))


def label_and_unit(name: str) -> tuple[str, str]:
    """`ECG (mV)` has a unit, and `EEG (left)` has none."""
    found = _BRACKETED.fullmatch(name)
    if found and found[1] and is_unit(unit := (found[2] or found[3] or "").strip()):
        return found[1], unit
    return name, ""


def volts_per(unit: str) -> float | None:
    """None if the unit is no voltage."""
    found = re.fullmatch(r"(\w*?)[ -]?v(olts?)?", unit.strip().casefold())
    return _VOLTS_BY_PREFIX.get(found[1]) if found else None
