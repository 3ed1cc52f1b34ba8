"""What two or more live sensors share, and what each sees alone."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streammlva.cleaning.cleaner import Cleaner as Cleaner
    from streammlva.embedding.model import StreamModel as StreamModel
    from streammlva.errors import InputError as InputError
    from streammlva.examples import example as example
    from streammlva.manifold.mlva import MLVA as MLVA
    from streammlva.manifold.mlva import MLVAWarning as MLVAWarning
    from streammlva.manifold.separation import Separation as Separation
    from streammlva.offline.cleaning import clean as clean
    from streammlva.offline.processing import process as process
    from streammlva.offline.result import Result as Result
    from streammlva.offline.transformer import MLVATransformer as MLVATransformer
    from streammlva.presets.fetal_ecg import FetalEcg as FetalEcg
    from streammlva.stream.online import OnlineMLVA as OnlineMLVA
    from streammlva.stream.processor import Processor as Processor
    from streammlva.stream.settings import Settings as Settings
    from streammlva.transport.sender import Sender as Sender
    from streammlva.transport.subscriber import Subscriber as Subscriber

# Loaded on first use: river and scipy take over a second, and a sender needs neither.
_MODULES = {
    "clean": "offline.cleaning",
    "example": "examples",
    "Cleaner": "cleaning.cleaner",
    "FetalEcg": "presets.fetal_ecg",
    "InputError": "errors",
    "MLVA": "manifold.mlva",
    "MLVATransformer": "offline.transformer",
    "MLVAWarning": "manifold.mlva",
    "OnlineMLVA": "stream.online",
    "Result": "offline.result",
    "process": "offline.processing",
    "Processor": "stream.processor",
    "Sender": "transport.sender",
    "Separation": "manifold.separation",
    "Settings": "stream.settings",
    "StreamModel": "embedding.model",
    "Subscriber": "transport.subscriber",
}
# `import *` must work without the extras.
__all__ = [name for name in _MODULES if name != "MLVATransformer"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*_MODULES, "__version__"]
