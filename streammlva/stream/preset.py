"""The seam through which knowledge of one kind of signal joins the core."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from streammlva.manifold.dense.layout import Layout
from streammlva.manifold.dense.model import Signal
from streammlva.manifold.dense.separator import Separated
from streammlva.stream.events import Event, Hearts
from streammlva.stream.settings import Settings
from streammlva.stream.windows import WindowGrid

# What a preset learns in a fit, as named arrays, which go into the model's file.
Knowledge = Mapping[str, np.ndarray]


class Tracker(Protocol):
    """Turns one stream's separated signal into events of the preset's own."""

    def observe(self, first: int, separated: Separated, knowledge: Knowledge) -> None:
        """Take the samples from number `first` on, with what their model learnt."""

    def step(self, now_s: float, next_s: float) -> list[Event]:
        """The events to give now, when the next chance comes at `next_s`."""

    def hearts(self, now_s: float, warming_up: bool, stalled: bool) -> Hearts:
        """The preset's part of a status event."""


class Preset(Protocol):
    """`channels` counts each sensor's channels, in the order in which signals hold them."""

    settings: Settings
    # Sensors without which a fit goes ahead.
    optional_sensors: tuple[str, ...]

    def pick_leads(self, labels: Sequence[str]) -> dict[str, list[int]]:
        """Group a file's channels, by their 0-based numbers, into the preset's sensors."""

    def check(self, rates: Mapping[str, float], settings: Settings) -> None:
        """Raise InputError unless the preset can work with these sensors and settings."""

    def layout(
        self, channels: Mapping[str, int], signal: Signal, length: int
    ) -> tuple[Layout, list[str]]:
        """How to separate this reference, and the names of the layout's views."""

    def learn(
        self,
        channels: Mapping[str, int],
        layout: Layout,
        clean: np.ndarray,
        separated: Separated,
        previous: Knowledge | None,
    ) -> Knowledge: ...

    def tracker(self, stream: str, grid: WindowGrid) -> Tracker: ...
