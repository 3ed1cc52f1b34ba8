"""A fitted model, with all that a stream needs to use it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import msgspec
import numpy as np

from streammlva.cleaning.templates.fitting import WaveformModel
from streammlva.embedding.anomaly import Baseline
from streammlva.embedding.specific import SpecificMap
from streammlva.errors import InputError, option, worded
from streammlva.manifold.mlva import MLVA
from streammlva.manifold.model_file import File, read_arrays, write_arrays
from streammlva.manifold.packing import pack, under, unpack
from streammlva.stream.settings import Settings
from streammlva.waveform.grid import WindowGrid

_PREFIX, _DENSE, _PRESET, _CLEANERS = "stream/", "dense/", "preset/", "cleaners/"
# The fields that are stored under their own names.
_PARTS = {
    "baseline": Baseline | None,
    "specific": list[SpecificMap],
    "spreads": list[np.ndarray],
    "mixes": list[np.ndarray | None],
}


class _Header(msgspec.Struct):
    settings: Settings
    rates: dict[str, float]
    warnings: list[str] = msgspec.field(name="doubts")
    notes: list[str] = []


@dataclass(frozen=True)
class StreamModel:
    """A processor's model, which never changes once it is fitted.

    Attributes:
        mlva: The fitted `MLVA`.
        settings: Those it was fitted with; None for a bare `MLVA`, which suits any that fit it.
        rates: Each sensor's rate after filtering, in the order in which `mlva` knows them.
        gains: Per sensor, a factor for each channel that evens out their units; 0 leaves one out.
        doubts: Warnings about the fit, one line each.
        dense: The waveform separation around `mlva`, if there is one.
        knowledge: The preset's state: what it learnt, as named arrays.
        specific: Per sensor, the map from its residual waveform to its specific coordinates;
            empty if `mlva` or `dense` gives those.
        spreads: For spectra, each sensor's usual spread of each band about its local mean.
        mixes: Per sensor, (channels, k) the components that stand for many channels, or None.
        notes: What was chosen from the signal, and what the coordinates show.
        baseline: What `anomaly` is measured against; without one it equals `novelty`.
        cleaners: What the sensors' cleaners had learnt when this model took over, as named arrays.

    Example:
        >>> import io
        >>> from streammlva import Processor
        >>> from streammlva.synthetic.tori import tori
        >>> processor = Processor({"a": 100, "b": 100}, Settings(window_s=0, hop_s=0.01))
        >>> for name, samples in zip("ab", tori(400).sensors):
        ...     _ = processor.push(name, samples)
        >>> _ = processor.finish()
        >>> processor.model.save(file := io.BytesIO())
        >>> StreamModel.load(file).rates
        {'a': 100.0, 'b': 100.0}
    """

    mlva: MLVA
    settings: Settings | None = None
    rates: dict[str, float] = field(default_factory=dict)
    gains: dict[str, np.ndarray] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    dense: WaveformModel | None = None
    knowledge: Mapping[str, np.ndarray] = field(default_factory=dict)
    specific: list[SpecificMap] = field(default_factory=list)
    spreads: list[np.ndarray] = field(default_factory=list)
    mixes: list[np.ndarray | None] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    baseline: Baseline | None = None
    cleaners: Mapping[str, np.ndarray] = field(default_factory=dict)

    def save(self, path: File) -> None:
        """Write the model as versioned arrays.

        Args:
            path: A path, which is replaced whole or not at all, or a binary file.
        """
        arrays = self.mlva.to_arrays()
        if self.settings is not None:
            header = msgspec.json.encode(
                _Header(self.settings, self.rates, self.doubts, self.notes)
            )
            arrays[_PREFIX + "header"] = np.frombuffer(header, np.uint8)
            for number, name in enumerate(self.rates):
                arrays[f"{_PREFIX}gains/{number}"] = self.gains[name]
        extras = {_DENSE: self.dense.to_arrays() if self.dense else {}, _PRESET: self.knowledge}
        for prefix, extra in (extras | {_CLEANERS: self.cleaners}).items():
            arrays |= {prefix + name: array for name, array in extra.items()}
        for name in _PARTS:
            arrays |= pack(getattr(self, name), _PREFIX + name)
        write_arrays(path, arrays)

    @classmethod
    def load(cls, path: File) -> Self:
        """Read a file written by `save` or by `MLVA.save`.

        Args:
            path: A path or a binary file.

        Returns:
            The model, to be passed to `Processor` as `model`.

        Raises:
            InputError: If the file is missing, damaged or from a newer release.
        """
        arrays = read_arrays(path)
        mlva = MLVA.from_arrays(arrays)
        if _PREFIX + "header" not in arrays:
            return cls(mlva)
        try:
            header = msgspec.json.decode(arrays[_PREFIX + "header"].tobytes(), type=_Header)
            gains = {
                name: arrays[f"{_PREFIX}gains/{number}"] for number, name in enumerate(header.rates)
            }
            parts = under(arrays, _DENSE)
            dense = WaveformModel.from_arrays(mlva, parts) if parts else None
            named = {name: unpack(kind, arrays, _PREFIX + name) for name, kind in _PARTS.items()}
        except (KeyError, TypeError, ValueError, msgspec.DecodeError) as error:
            name = os.fspath(path) if isinstance(path, str | os.PathLike) else "the model"
            raise InputError(f"{name} is damaged ({error}): fit the model again") from error
        knowledge = under(arrays, _PRESET)
        stored = (header.settings, header.rates, gains, header.warnings, dense, knowledge)
        return cls(mlva, *stored, notes=header.notes, cleaners=under(arrays, _CLEANERS), **named)

    def for_stream(self, settings: Settings, grid: WindowGrid) -> "StreamModel":
        """Check this model against a stream; `Processor` does so when it is given one.

        Args:
            settings: The stream's settings.
            grid: The stream's windows.

        Returns:
            This model, or for a bare `MLVA` a copy that has the stream's settings and rates.

        Raises:
            InputError: If the model was fitted on other sensors or windows.
        """
        if self.settings is None:
            return self._with_stream(settings, grid)
        for name in Settings.SHAPING:
            left_open = getattr(settings, name) is None and name in Settings.CHOSEN
            if not left_open and getattr(settings, name) != getattr(self.settings, name):
                raise InputError(
                    f"the model was fitted with {name} = {getattr(self.settings, name)}, not "
                    f"{getattr(settings, name)}: leave that setting out, or fit the model again"
                )
        window_s = self.settings.window_s or 0
        if self.rates.keys() != grid.rates.keys() or any(
            max(1, round(window_s * rate)) != max(1, round(window_s * grid.rates[name]))
            for name, rate in self.rates.items()
        ):
            raise InputError(
                f"the model is for {_describe(self.rates)}, not {_describe(grid.rates)}: "
                "give the same sensors, or fit the model again"
            )
        return self

    def _with_stream(self, settings: Settings, grid: WindowGrid) -> "StreamModel":
        if (settings.specific_window_s, settings.features) != (0, "waveform"):
            raise InputError(
                "this model holds no settings, so it works only on plain windows: "
                "fit one with `streammlva fit` and the same settings"
            )
        sizes, lengths = list(self.mlva.n_features_), list(grid.lengths.values())
        if len(sizes) != len(lengths) or np.remainder(sizes, lengths).any():
            raise InputError(
                f"the model takes windows of {sizes} values, but these sensors give {lengths} "
                f"samples a channel: set {option('window_s')} and "
                f"{worded('--sensor', 'sensors')} to match, or use `streammlva fit`"
            )
        if (self.mlva.n_common, self.mlva.n_specific) != (settings.n_common, settings.n_specific):
            raise InputError(
                f"the model has n_common = {self.mlva.n_common} and n_specific = "
                f"{self.mlva.n_specific}: give the same in the settings"
            )
        gains = {
            name: np.ones(size // length)
            for name, size, length in zip(grid.rates, sizes, lengths, strict=True)
        }
        return StreamModel(self.mlva, settings, grid.rates, gains)


def _describe(rates: dict[str, float]) -> str:
    return " and ".join(f"{name} at {rate:g} Hz" for name, rate in rates.items())
