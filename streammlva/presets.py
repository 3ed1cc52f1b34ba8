"""The presets, by name."""

from streammlva.errors import InputError
from streammlva.stream.preset import Preset


def find_preset(name: str | None) -> Preset | None:
    if name is None:
        return None
    if name != "fetal-ecg":
        raise InputError(f"there is no preset {name!r}: the only one is fetal-ecg")
    from streammlva.ecg.preset import FetalEcg

    return FetalEcg()
