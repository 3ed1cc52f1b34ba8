"""The processing flags that `replay`, `fit` and `monitor` share."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

# Setting, flag, type, placeholder, help.
_FLAGS: tuple[tuple[str, str, Any, str, str], ...] = (
    ("preset", "--preset", str, "NAME", "auto (for any signal), fetal-ecg, or your own."),
    ("config", "--config", Path, "FILE", "These settings as TOML; flags win."),
    ("model", "--model", Path, "FILE", "Start from a fitted model, with no warm-up."),
    ("window_s", "--window", float, "S", "Window length; 0 for one sample. [default: 0.256]"),
    ("hop_s", "--hop", float, "S", "Step between windows. [default: 0.016]"),
    ("warmup_s", "--warmup", float, "S", "Signal gathered before the first fit. [default: 20]"),
    ("reference_s", "--reference", float, "S", "Past that a refit learns from. [default: 32.76]"),
    ("refit_every_s", "--refit-every", float, "S", "Refit timer; 0 for none. [default: 30]"),
    ("n_common", "--n-common", int, "N", "Common coordinates. [default: 2]"),
    ("n_specific", "--n-specific", int, "N", "Coordinates of each sensor's own. [default: 2]"),
    ("method", "--method", str, "NAME", "registered, or paper for Algorithm 1 as published."),
    ("features", "--features", str, "KIND", "waveform, or spectrum for slow states."),
    ("band_hz", "--band", tuple[float, float], "LOW HIGH", "Causal band-pass filter, in Hz."),
    ("notch_hz", "--notch", list[float], "HZ", "A mains frequency to take out. Repeat it."),
    ("resample_hz", "--resample", float, "HZ", "Bring faster sensors down to this rate."),
    ("specific_window_s", "--specific-window", float, "S", "Embed the residual over this long."),
    ("look_ahead_s", "--look-ahead", float, "S", "Longest wait of a cleaned sample. [default: 1]"),
    ("picks", "--picks", list[str], "SENSORS", "Clean only these; '' for none. [default: all]"),
    ("bursts", "--bursts", bool, "", "Take the shared part out only while it stands out."),
)


def with_flags(
    command: Callable[..., Any],
    flags: Sequence[tuple[str, str, Any, str | None, str]],
    replaced: Sequence[str],
    convert: Callable[[dict[str, Any]], Sequence[Any]],
) -> Callable[..., Any]:
    """Give a command `flags` in place of its parameters `replaced`, which `convert` makes."""
    signature = inspect.signature(command)
    parameters = [p for name, p in signature.parameters.items() if name not in replaced]
    for name, flag, kind, metavar, text in flags:
        option: Any = Annotated[kind | None, typer.Option(flag, metavar=metavar, help=text)]
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(name, keyword, default=None, annotation=option))

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> Any:
        values = convert({name: arguments.pop(name) for name, *_ in flags})
        return command(**arguments, **dict(zip(replaced, values, strict=True)))

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def with_settings(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the processing flags, in place of its `settings` and `model` parameters."""

    def convert(flags: dict[str, Any]) -> Sequence[Any]:
        from streammlva.cli.configuration import resolve

        return resolve(flags.pop("config"), flags.pop("model"), flags)

    return with_flags(command, _FLAGS, ("settings", "model"), convert)
