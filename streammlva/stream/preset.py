"""The base class of presets, through which knowledge of one kind of signal joins the core."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from streammlva.errors import InputError
from streammlva.stream.events import Embedding, Event, Status, Waveform
from streammlva.stream.settings import Settings

if TYPE_CHECKING:
    from streammlva.cleaning.templates.fitting import Signal
    from streammlva.cleaning.templates.separator import Separated
    from streammlva.waveform.grid import WindowGrid
    from streammlva.waveform.layout import Layout

# What a preset learns in a fit, as named arrays, which go into the model's file.
PresetState = Mapping[str, np.ndarray]
ENTRY_POINTS = "streammlva.presets"
# Each is imported when it is asked for.
BUILT_IN = {
    "auto": "streammlva.presets.auto:Auto",
    "fetal-ecg": "streammlva.presets.fetal_ecg:FetalEcg",
}


class Tracker:
    """Turns one stream's separated signal into events of the preset's own; by default, none."""

    def on_embedding(self, event: Embedding) -> Iterable[Event] | None:
        """Take one window's coordinates, and give any events that follow from them."""
        return None

    def on_waveform(self, event: Waveform) -> Iterable[Event] | None:
        """Take the next piece of one sensor's signal and residual, and give any events."""
        return None

    def observe(self, first: int, separated: "Separated", state: PresetState) -> None:
        """Take the samples from number `first` on, with what their model learnt."""

    def step(self, now_s: float, next_s: float) -> list[Event]:
        """The events to give now, when the next chance comes at `next_s`."""
        return []

    @property
    def unrecognised_s(self) -> float:
        """For how long the signal has lacked what the model learnt, as after a change of cables."""
        return 0.0

    @property
    def provisional(self) -> bool | None:
        """Whether the model serves so poorly that the next fit should come early, if that shows."""
        return None

    def annotate(self, status: Status, warming_up: bool) -> Status:
        """The status event with the preset's own fields filled in."""
        return status


class Preset:
    """Settings and hooks for one kind of signal. The base class itself stands for no preset.

    `layout`, `learn` and the tracker's `observe` belong to the separation by templates. A preset
    chooses that by overriding `layout`.

    Attributes:
        settings: The preset's defaults; their `preset` field is its name.
        optional_sensors: Sensors without which a fit goes ahead.
        reports_no_signal: Whether its status reports a stream that could never be fitted, which
            then ends without an error.
        gives_beats: Whether its tracker gives `beat` events, for which a replay then has a file.
    """

    settings = Settings()
    optional_sensors: tuple[str, ...] = ()
    reports_no_signal = False
    gives_beats = False

    @property
    def has_templates(self) -> bool:
        """Whether the preset gives a `layout`, and so is separated by templates."""
        return overrides(self, Preset, "layout")

    def pick_leads(self, labels: Sequence[str]) -> dict[str, list[int]]:
        """Group a file's channels, by their 0-based numbers, into sensors; empty for no opinion."""
        return {}

    def check(self, rates: Mapping[str, float], settings: Settings) -> None:
        """Raise InputError unless the preset can work with these sensors and settings."""
        if len(rates) < 2:
            raise InputError(
                f"one sensor has nothing to be compared with: give two or more, not {list(rates)}"
            )

    def layout(
        self, channels: Mapping[str, int], signal: "Signal", length: int
    ) -> "tuple[Layout, list[str]]":
        """How to separate this reference, and the names of the layout's views.

        `channels` counts each sensor's channels, in the order in which signals hold them.
        """
        raise NotImplementedError

    def learn(
        self,
        channels: Mapping[str, int],
        layout: "Layout",
        clean: np.ndarray,
        separated: "Separated",
        previous: PresetState | None,
    ) -> PresetState:
        """What the tracker will need, learnt from the `clean` samples of a separated reference."""
        return {}

    def tracker(self, stream: str, grid: "WindowGrid") -> Tracker:
        """A new tracker for one stream."""
        return Tracker()


def find_preset(name: str | Preset | None) -> Preset:
    """The built-in or installed preset of this name.

    Args:
        name: None gives the base class, and a preset is given back as it is.

    Raises:
        InputError: If there is no such preset, or it cannot be loaded.
    """
    if isinstance(name, type) and issubclass(name, Preset):
        return name()
    if not isinstance(name, str):
        return name or Preset()
    if name in BUILT_IN:
        return EntryPoint(name, BUILT_IN[name], ENTRY_POINTS).load()()
    installed = entry_points(group=ENTRY_POINTS)
    if name not in installed.names:
        known = ", ".join([*BUILT_IN, *sorted(installed.names)])
        raise InputError(f"there is no preset {name!r}: choose from {known}")
    try:
        preset = installed[name].load()()
    except Exception as error:  # another package's code
        raise InputError(f"preset {name!r} cannot be loaded: {error!r}") from error
    if not isinstance(preset, Preset):
        raise InputError(f"preset {name!r} must name a subclass of streammlva.presets.Preset")
    # Models and recordings find their preset again by this name.
    preset.settings = msgspec.structs.replace(preset.settings, preset=name)
    return preset


def overrides(own: object, base: type, hook: str) -> bool:
    return getattr(type(own), hook) is not getattr(base, hook)


def check_hooks(preset: Preset, tracker: Tracker) -> None:
    """Raise InputError if either defines a hook that would never be called."""
    if not isinstance(tracker, Tracker):
        raise InputError(f"{type(preset).__name__}.tracker must return an instance of a Tracker")
    hooks = {name: base for base in (Preset, Tracker) for name in _methods(base)}
    for own, base, templates_only in ((preset, Preset, "learn"), (tracker, Tracker, "observe")):
        for name in _methods(type(own)):
            never = f"{type(own).__name__}.{name} would never be called"
            if name == templates_only and overrides(own, base, name) and not preset.has_templates:
                raise InputError(
                    f"{never}, since the preset has no layout: read the residual in a Tracker's "
                    "on_waveform, or the coordinates in its on_embedding"
                )
            if hooks.get(name, base) is not base:
                raise InputError(f"{never}: move it to a subclass of {hooks[name].__name__}")
            # Any other name is taken for a helper of the class's own.
            meant = get_close_matches(name, hooks, 1, 0.0 if name.startswith("on_") else 0.82)
            if name not in hooks and meant:
                raise InputError(f"{never}: name it {meant[0]}, or _{name} if it is no hook")


def _methods(kind: type) -> list[str]:
    return [name for name in dir(kind) if name[0] != "_" and callable(getattr(kind, name))]
