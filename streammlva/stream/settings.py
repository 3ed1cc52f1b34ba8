"""How a stream is processed. Lengths are in seconds, so one setting holds at any sample rate."""

import math
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, ClassVar, Literal

import msgspec
import numpy as np

from streammlva.errors import InputError, option

PAPER_WINDOW_S, PAPER_HOP_S = 0.256, 0.016
# Below this rate the default warm-up would not hold the 200 samples that cleaning needs.
SLOW_HZ = 10.0
# The settings whose defaults grow for a slower stream, so that they hold as many samples.
_SCALED = ("warmup_s", "reference_s", "refit_every_s")


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A processor's settings.

    The default window, hop and reference are those of the paper's ECG experiment. The default
    method and the refits are this project's own. A setting that is None is chosen from the
    warm-up, as with the preset `auto`.

    Attributes:
        preset: The name of the preset that these settings came from.
        window_s: Length of a window; 0 makes each sample a window, as for frames.
        hop_s: Step between windows, at least one sample.
        warmup_s: Signal gathered before the first fit.
        reference_s: How much of the recent past a refit learns from.
        refit_every_s: Time between refits; 0 for none by the timer.
        swap_delay_s: Time from asking for a fit to its taking over.
        drift: Whether a change in novelty also asks for a refit.
        n_common: Common coordinates; a cycle takes two.
        n_specific: Coordinates of each sensor's own variable.
        method: As for `MLVA`. With a specific window only the default is allowed.
        band_hz: Edges of a causal band-pass filter.
        notch_hz: Mains frequencies to take out.
        resample_hz: Rate to which faster sensors are brought down.
        specific_window_s: Above 0, the specific variable comes from this long a window of the
            residual waveform; with 0, from each window less its local mean, as in the paper.
        features: What windows are compared by: their "waveform", or for slow states their
            "spectrum", as log band powers.
        keep_shape: Whether a band whose edges are over 100 times apart gets filters that bend
            slow waves less. A stored model keeps the filters that it was fitted with.
        look_ahead_s: The longest that a cleaned sample waits, from 0; by default as for `Cleaner`.
        picks: The sensors to clean, by default all. The others pass unchanged.
        bursts: As for `Cleaner`.
        unscaled: Below 10 Hz, the defaults of `warmup_s`, `reference_s` and `refit_every_s` grow to
            hold as many samples, unless named here. Giving one as a keyword or flag names it.

    Example:
        >>> Settings(window_s=1.0, band_hz=(0.5, 40)).hop_s
        0.016
    """

    # The settings that a model only works with.
    SHAPING: ClassVar[tuple[str, ...]] = (
        "preset",
        "window_s",
        "n_common",
        "n_specific",
        "method",
        "band_hz",
        "notch_hz",
        "resample_hz",
        "specific_window_s",
        "features",
    )

    # The settings that may be None, to be chosen from the warm-up.
    CHOSEN: ClassVar[tuple[str, ...]] = ("window_s", "hop_s", "specific_window_s", "features")

    preset: str | None = None
    window_s: float | None = PAPER_WINDOW_S
    hop_s: float | None = PAPER_HOP_S
    warmup_s: float = 20.0
    reference_s: float = 32.76
    refit_every_s: float = 30.0
    swap_delay_s: float = 2.0
    drift: bool = True
    n_common: int = 2
    n_specific: int = 2
    method: Literal["registered", "paper"] = "registered"
    band_hz: tuple[float, float] | None = None
    notch_hz: tuple[float, ...] = ()
    resample_hz: float | None = None
    specific_window_s: float | None = 0.0
    features: Literal["waveform", "spectrum"] | None = "waveform"
    keep_shape: bool = False
    look_ahead_s: float | None = None
    picks: tuple[str, ...] | None = None
    bursts: bool = False
    unscaled: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("window_s", "hop_s", "refit_every_s", "swap_delay_s", "specific_window_s"):
            _require(name, getattr(self, name) or 0, zero_allowed=True)
        _require("look_ahead_s", self.look_ahead_s or 0, zero_allowed=True)
        for name in ("warmup_s", "reference_s", "n_common", "n_specific"):
            _require(name, getattr(self, name))
        for frequency in self.notch_hz:
            _require("notch_hz", frequency)
        if self.resample_hz is not None:
            _require("resample_hz", self.resample_hz)
        if self.band_hz is not None and not 0 < self.band_hz[0] < self.band_hz[1] < math.inf:
            raise InputError(f"band must be two rising frequencies above 0, not {self.band_hz}")
        if self.features not in ("waveform", "spectrum", None):
            raise InputError(f"features must be waveform or spectrum, not {self.features!r}")
        if self.features == "spectrum" and self.specific_window_s:
            raise InputError(
                f"a specific window needs waveforms: leave out {option('features')} spectrum"
            )
        if self.specific_window_s and self.method == "paper":
            raise InputError(
                f"the paper's method has no specific window: leave {option('method')} out"
            )


def with_changes(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """The settings with some fields changed, by keywords as a caller may write them."""
    for name in changes.keys() - set(Settings.__struct_fields__):
        likely = get_close_matches(name, Settings.__struct_fields__, 1)
        known = ", ".join(likely or Settings.__struct_fields__)
        raise InputError(f"there is no setting {name!r}: use {known}")
    fields = msgspec.structs.asdict(settings)
    for name, value in changes.items():
        plain = np.ravel(value or ()) if name == "notch_hz" and not np.ndim(value) else value
        plain = [value] if name == "picks" and isinstance(value, str) else plain
        fields[name] = np.asarray(plain).tolist()
    try:
        return as_given(msgspec.convert(fields, Settings), changes) if changes else settings
    except msgspec.ValidationError as error:
        raise InputError(f"bad setting: {str(error).replace('`$.', '`')}") from error


def as_given(settings: Settings, names: Iterable[str]) -> Settings:
    """The settings, with those of these names kept at their values whatever the rate."""
    new = [name for name in _left_to_scale(settings) if name in names]
    return msgspec.structs.replace(settings, unscaled=(*settings.unscaled, *new))


def slowness(rates_hz: Iterable[float]) -> float:
    """The factor, from 1, by which lengths of time grow for a stream with these sensors."""
    return max(1.0, SLOW_HZ / max(rates_hz))


def for_rates(settings: Settings, rates: Mapping[str, float]) -> Settings:
    """The settings with their defaults grown to suit these sensors, whose rates it checks."""
    for name, rate in rates.items():
        if not 0 < rate < math.inf:
            raise InputError(f"the rate of sensor {name!r} must be above 0 Hz, not {rate}")
    factor = slowness([min(max(rates.values(), default=SLOW_HZ), settings.resample_hz or math.inf)])
    grown = {name: round(getattr(settings, name) * factor, 6) for name in _left_to_scale(settings)}
    return msgspec.structs.replace(settings, **grown)


def _left_to_scale(settings: Settings) -> list[str]:
    default = Settings()
    names = (name for name in _SCALED if name not in settings.unscaled)
    return [name for name in names if getattr(settings, name) == getattr(default, name)]


def _require(name: str, value: float, *, zero_allowed: bool = False) -> None:
    if not math.isfinite(value) or value < 0 or (value == 0 and not zero_allowed):
        bound = "0 or more" if zero_allowed else "above 0"
        flag = name.removesuffix("_s").removesuffix("_hz").replace("_", "-")
        raise InputError(f"{flag} must be {bound}, not {value:g}")
