"""The separator, which the fit and the stream both call: signal in, residual out."""

from dataclasses import dataclass

import numpy as np

from streammlva.cleaning.templates.matcher import TemplateMatcher
from streammlva.manifold.mlva import MLVA


@dataclass(frozen=True)
class Separated:
    """Consecutive samples, one row each, with the unknown ones imputed.

    Attributes:
        signal: (n, channels).
        residual: The signal without its common part.
        neighbours: (n, q), the rows of the template library that are most like each sample.
        bridged: (n,), where a channel's short loss was interpolated; None if that is not known.
    """

    signal: np.ndarray
    residual: np.ndarray
    neighbours: np.ndarray
    bridged: np.ndarray | None = None


class Separator:
    """Separates consecutive windows of one unbroken signal, and joins them by overlap-add.

    Each window completes the hop before its centre, which starts `offset` samples into it.
    """

    def __init__(self, length: int, hop: int) -> None:
        self.offset, self._hop = length // 2 - hop, hop
        self._fade_in = np.sin(np.pi / 2 * (np.arange(hop)[:, None] + 0.5) / hop) ** 2
        self._tail: np.ndarray | None = None

    def separate(
        self, mlva: MLVA, matcher: TemplateMatcher, signal: np.ndarray, indices: np.ndarray
    ) -> tuple[Separated, np.ndarray, np.ndarray]:
        """The samples that the next m windows complete, their common coordinates and novelty.

        Args:
            signal: (n, channels), from the first window's start to the last one's end.
            indices: (m,), the index in its stream of each window's first sample.
        """
        hop = self._hop
        starts = hop * np.arange(len(indices))
        common, novelty = mlva.transform_common(matcher.layout.features(signal, starts))
        parts, neighbours = matcher.common_parts(signal, starts, indices, common, hop)
        heads, tails = parts[:, :hop], parts[:, hop:]
        before = np.concatenate([heads[:1] if self._tail is None else self._tail, tails[:-1]])
        self._tail = tails[-1:]
        joined = (before + self._fade_in * (heads - before)).reshape(-1, signal.shape[1])
        done = signal[self.offset : self.offset + len(joined)]
        rows = neighbours[:, None] + (self.offset + np.arange(hop))[:, None]
        return Separated(done, done - joined, rows.reshape(len(done), -1)), common, novelty
