"""The preset for any signal."""

from streammlva.stream.preset import Preset
from streammlva.stream.settings import Settings


class Auto(Preset):
    """Leaves the windows and the features to the warm-up (`embedding/choosing.py`)."""

    settings = Settings(
        preset="auto", window_s=None, hop_s=None, specific_window_s=None, features=None
    )
