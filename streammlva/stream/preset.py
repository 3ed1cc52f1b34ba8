"""The seam through which knowledge of one kind of signal joins the core."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from streammlva.stream.settings import Settings


class Preset(Protocol):
    settings: Settings

    def pick_leads(self, labels: Sequence[str]) -> dict[str, list[int]]:
        """Group a file's channels, by their 0-based numbers, into the preset's sensors."""

    def check_sensors(self, rates: Mapping[str, float]) -> None:
        """Raise InputError unless the preset can work with these sensors."""
