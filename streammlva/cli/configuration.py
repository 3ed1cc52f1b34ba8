"""Settings from their sources, weakest first: preset or model, TOML file, flags."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from streammlva.errors import InputError
from streammlva.presets import find_preset
from streammlva.stream.settings import Settings, as_given

if TYPE_CHECKING:
    from streammlva.embedding.model import StreamModel


def resolve(
    config: Path | None, model_path: Path | None, flags: dict[str, Any]
) -> "tuple[Settings, StreamModel | None]":
    chosen = _read_config(config) if config else {}
    if (named := chosen.pop("model", None)) and config and not model_path:
        model_path = config.parent / str(named)
    chosen |= {name: value for name, value in flags.items() if value is not None}
    if flags.get("picks") is not None:
        chosen["picks"] = [name for given in flags["picks"] for name in given.split(",") if name]
    elif isinstance(chosen.get("picks"), str):
        chosen["picks"] = [chosen["picks"]]
    base = find_preset(chosen.get("preset")).settings
    model = None
    if model_path:
        from streammlva.embedding.model import StreamModel

        model = StreamModel.load(model_path)
        base = model.settings or msgspec.structs.replace(
            base,
            n_common=model.mlva.n_common,
            n_specific=model.mlva.n_specific,
            method=model.mlva.method,
        )
    try:
        settings = msgspec.convert(msgspec.structs.asdict(base) | chosen, Settings)
        return as_given(settings, chosen), model
    except msgspec.ValidationError as error:
        cause = str(error).replace("`$.", "`").replace("Invalid enum value", "unknown value")
        raise InputError(f"bad setting: {cause}; see --help") from error


def _read_config(path: Path) -> dict[str, Any]:
    """A key is a flag's name, or the setting's own with its unit: `refit-every`, `window_s`."""
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}): check the path") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}") from error
    fields = (*Settings.__struct_fields__, "model")
    short = {field.removesuffix("_s").removesuffix("_hz"): field for field in fields}
    chosen = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in short and name not in fields:
            known = ", ".join(name.replace("_", "-") for name in short)
            raise InputError(f"{path} has no setting {key!r}: use {known}")
        chosen[short.get(name, name)] = value
    return chosen
