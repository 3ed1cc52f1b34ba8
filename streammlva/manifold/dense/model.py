"""A dense separation, fitted: the separator, and diffusion maps of the residuals' envelopes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streammlva.errors import FitError
from streammlva.manifold.alignment import Anchors, align
from streammlva.manifold.dense.covariance import calm_covariance, mend
from streammlva.manifold.dense.envelope import Envelope, fit_envelope
from streammlva.manifold.dense.layout import Layout
from streammlva.manifold.dense.neighbours import NEIGHBOURS, Bank, places, windows_of
from streammlva.manifold.dense.separator import OverlapAdd, Separated, Separator
from streammlva.manifold.diffusion_map import DiffusionMap
from streammlva.manifold.mlva import MLVA
from streammlva.manifold.packing import pack, unpack

# Windows fitted in one go; it keeps the arrays of their neighbours within the processor's cache.
BATCH_WINDOWS = 48
# Each graph is fitted on about this many windows, then extended to the rest.
GRAPH_WINDOWS = 500
# This share of a guide's half-windows is taken to hold no common event.
QUIET_SHARE = 0.3


@dataclass(frozen=True)
class Signal:
    """A reference: (n, channels) samples, and what is known to be wrong with them.

    Attributes:
        numbers: (n,), each sample's number in its stream.
        clean: (n,), False where no fit may learn from a sample.
        dead: (n, channels), where a channel is to be guessed from the others.
        unknown: (n, channels), where a sample is dead or was filled in.
    """

    samples: np.ndarray
    numbers: np.ndarray
    clean: np.ndarray
    dead: np.ndarray
    unknown: np.ndarray


@dataclass(frozen=True)
class _Arrays:
    separator: Separator
    signal_covariance: np.ndarray
    residual_covariance: np.ndarray
    envelopes: list[Envelope]
    n_specific: int
    common_turn: np.ndarray
    anchors: Anchors | None


@dataclass(frozen=True)
class DenseModel:
    """`maps` holds None for a sensor that has no sound channel; its coordinates are 0."""

    mlva: MLVA
    maps: list[DiffusionMap | None]
    arrays: _Arrays

    def common(self, signal: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The common variable as the bank knows it, and novelty, at each start."""
        return self.mlva.transform_common(self.arrays.separator.layout.features(signal, starts))

    def specific(self, residual: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
        """Each sensor's own variable, in the windows of the residual at each start."""
        sensors = self.arrays.separator.layout.sensors
        return [
            own.transform(envelope.features(residual[:, channels], starts))
            if own
            else np.zeros((len(starts), self.arrays.n_specific))
            for channels, envelope, own in zip(
                sensors, self.arrays.envelopes, self.maps, strict=True
            )
        ]

    def _turned_onto(self, previous: "DenseModel", windows: np.ndarray) -> Self:
        """Whole windows are compared, because each fit may mix its views differently."""
        (turn,), anchors = align(self._locate, previous._locate, [windows], previous.arrays.anchors)
        return replace(self, arrays=replace(self.arrays, common_turn=turn, anchors=anchors))

    def _locate(self, batch: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        count, length, channels = batch[0].shape
        common, novelty = self.common(batch[0].reshape(-1, channels), length * np.arange(count))
        return [common @ self.arrays.common_turn], novelty

    def to_arrays(self) -> dict[str, np.ndarray]:
        """All but `mlva`."""
        return pack(self.arrays, "dense") | {
            f"map{number}/{name}": array
            for number, own in enumerate(self.maps)
            for name, array in (own.to_arrays() if own else {}).items()
        }

    @classmethod
    def from_arrays(cls, mlva: MLVA, arrays: Mapping[str, np.ndarray]) -> Self:
        own = unpack(_Arrays, arrays, "dense")
        parts = (under(arrays, f"map{number}/") for number in range(len(own.envelopes)))
        return cls(mlva, [DiffusionMap.from_arrays(part) if part else None for part in parts], own)


def under(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def fit_dense(
    signal: Signal,
    layout: Layout,
    view_names: Sequence[str],
    *,
    hop: int,
    envelope_length: int,
    n_common: int,
    n_specific: int,
    previous: DenseModel | None,
) -> tuple[DenseModel, Separated]:
    """Fit a model, and separate its own reference, each window without its own neighbourhood."""
    length = layout.length
    graph_starts = _graph_starts(signal.clean, length)
    graph = layout.features(signal.samples, graph_starts)
    mlva = MLVA(n_common, 0).fit(graph, warn=False, names=view_names)
    separator = _fit_separator(signal, layout, mlva)
    signal_covariance = calm_covariance(signal.samples, 4 * length, signal.clean)
    samples = mend(signal.samples, signal.dead, signal_covariance)
    residual, neighbours = _separate(samples, signal.numbers, separator, mlva, hop)
    covariance = calm_covariance(residual, length, signal.clean)
    residual = mend(residual, signal.unknown, covariance)

    starts = _graph_starts(signal.clean, envelope_length + 1)
    envelopes, maps = [], []
    for number, channels in enumerate(layout.sensors):
        own = residual[:, channels]
        envelopes.append(fit_envelope(own, signal.clean, envelope_length))
        features = envelopes[-1].features(own, starts)
        sound = signal.samples[:, channels].any()
        fitted = DiffusionMap(n_specific).fit(features) if sound else None
        if fitted and previous and (earlier := previous.maps[number]):
            fitted.align_to(earlier, features)
        maps.append(fitted)
    arrays = _Arrays(
        separator, signal_covariance, covariance, envelopes, n_specific, np.eye(n_common), None
    )
    model = DenseModel(mlva, maps, arrays)
    if previous:
        model = model._turned_onto(previous, windows_of(signal.samples, length)[graph_starts[::3]])
    return model, Separated(samples, residual, neighbours)


def _whole(clean: np.ndarray, length: int) -> np.ndarray:
    """For each start, whether the window from there is clean throughout."""
    spoilt = np.concatenate([[0], np.cumsum(~clean)])
    return spoilt[length:] == spoilt[:-length]


def _graph_starts(clean: np.ndarray, length: int) -> np.ndarray:
    starts = np.flatnonzero(_whole(clean, length))
    if len(starts) < max(4 * length, 8 * NEIGHBOURS):
        raise FitError(
            "too little of the reference is free of gaps, NaNs and faulty leads: check the sensors"
        )
    return starts[:: 1 + len(starts) // GRAPH_WINDOWS]


def _batches(starts: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (starts[first : first + size] for first in range(0, len(starts), size))


def _fit_separator(signal: Signal, layout: Layout, mlva: MLVA) -> Separator:
    samples, length = signal.samples, layout.length
    starts = places(len(samples), length)
    common = np.concatenate(
        [mlva.transform_common(layout.features(samples, s))[0] for s in _batches(starts, 512)]
    )
    usable = _whole(signal.clean, length)[starts]
    bank = Bank(samples, layout.guide_mix, length, common.astype(float), usable, signal.numbers)
    clean = samples[signal.clean]
    power = windows_of((clean @ layout.guide_mix) ** 2, length // 2)[:: length // 2].mean(axis=1)
    # The floor keeps the fit well posed on a signal with no noise at all.
    quiet = np.maximum(np.quantile(power, QUIET_SHARE, axis=0), 1e-6 * (power.mean() or 1.0))
    return Separator(layout, bank, quiet)


def _separate(
    samples: np.ndarray, numbers: np.ndarray, separator: Separator, mlva: MLVA, hop: int
) -> tuple[np.ndarray, np.ndarray]:
    """The residual and the neighbours; both 0 at the edges, which no window's middle reaches."""
    layout = separator.layout
    joiner, joined = OverlapAdd(layout.length, hop), []
    for starts in _batches(np.arange(0, len(samples) - layout.length + 1, hop), BATCH_WINDOWS):
        rows, local = samples[starts[0] : starts[-1] + layout.length], starts - starts[0]
        common = mlva.transform_common(layout.features(rows, local))[0]
        joined.append(joiner.add(*separator.pieces(rows, local, numbers[starts], common, hop)))
    part, neighbours = (np.concatenate(arrays) for arrays in zip(*joined, strict=True))
    residual = samples[joiner.offset : joiner.offset + len(part)] - part
    margins = ((joiner.offset, len(samples) - joiner.offset - len(part)), (0, 0))
    return np.pad(residual, margins), np.pad(neighbours, margins)
