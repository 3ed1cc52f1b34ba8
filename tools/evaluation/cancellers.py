"""Other ways to take the mother out, and a preset that gives their result to the same detector."""

from dataclasses import replace

import numpy as np
from evaluation.records import Record
from numpy.lib.stride_tricks import sliding_window_view

from streammlva import MLVA, FetalEcg
from streammlva.ecg.maternal import find_mother, maternal_mix
from streammlva.ecg.physiology import RATE_HZ
from streammlva.manifold.paper import neighbourhoods
from streammlva.waveform.filters import SensorFilter

SETTINGS = FetalEcg.settings
# The paper's 256 ms window, 16 ms hop and q, at the preset's rate.
WINDOW, HOP, NEIGHBOURS = 64, 4, 21
# 80 ms of each thorax lead, centred, with a memory of about 8 s.
RLS_TAPS, RLS_FORGETTING = 20, 0.9995


def filtered(record: Record, sensor: str) -> np.ndarray:
    """A sensor as the preset's filters leave it, scaled by its spread in the warm-up."""
    samples = record.sensors[sensor]
    signal = SensorFilter(record.rate_hz, SETTINGS, 0, samples.shape[1])(samples, np.isnan(samples))
    return signal / signal[: round(SETTINGS.warmup_s * RATE_HZ)].std(axis=0)


def no_separation(record: Record) -> np.ndarray:
    return filtered(record, "abdomen")


def paper_residual(record: Record) -> np.ndarray:
    """Each window less the mean of its neighbours on the hop grid, on the preset's schedule."""
    abdomen = filtered(record, "abdomen")
    warmup = round(SETTINGS.warmup_s * RATE_HZ)
    if "thorax" in record.sensors:
        thorax = filtered(record, "thorax")
    else:
        start, clean = abdomen[:warmup], np.ones(warmup, bool)
        thorax = abdomen @ maternal_mix(start, clean, find_mother(start, clean).beats)[:, None]
    windows = [sliding_window_view(s, WINDOW, axis=0)[::HOP] for s in (thorax, abdomen)]
    lead = (WINDOW - HOP) // 2
    middles = windows[1][..., lead : lead + HOP].transpose(0, 2, 1)
    period, reference, delay = (
        round(seconds * RATE_HZ / HOP)
        for seconds in (SETTINGS.refit_every_s, SETTINGS.reference_s, SETTINGS.swap_delay_s)
    )
    residual, first = [np.zeros((lead, abdomen.shape[1]))], 0
    for fitted in range((warmup - WINDOW) // HOP, len(middles), period):
        past, new = slice(max(0, fitted - reference), fitted), slice(first, fitted + period + delay)
        model = MLVA(SETTINGS.n_common, 0, scale=False).fit([w[past] for w in windows], warn=False)
        common = model.transform_common([w[new] for w in windows])[0]
        near = neighbourhoods(common, model.embedding_.common, NEIGHBOURS)
        residual += list(middles[new] - middles[past][near].mean(axis=1))
        first = new.stop
    return np.concatenate(residual)


def rls_residual(record: Record) -> np.ndarray:
    """The abdomen less a recursive least-squares fit from the thorax."""
    abdomen = filtered(record, "abdomen")
    thorax = np.pad(filtered(record, "thorax"), ((RLS_TAPS // 2, RLS_TAPS // 2 - 1), (0, 0)))
    inputs = sliding_window_view(thorax, RLS_TAPS, axis=0).reshape(len(abdomen), -1)
    inverse, weights = np.eye(inputs.shape[1]), np.zeros((inputs.shape[1], abdomen.shape[1]))
    residual = np.empty_like(abdomen)
    for row, taps in enumerate(inputs):
        residual[row] = abdomen[row] - taps @ weights
        spread = inverse @ taps
        scale = RLS_FORGETTING + taps @ spread
        weights += np.outer(spread / scale, residual[row])
        inverse = (inverse - np.outer(spread, spread) / scale) / RLS_FORGETTING
    return residual


class Substituted(FetalEcg):
    """The preset with another abdomen residual, of one row per filtered sample of the record.

    The detector is also denied the neighbours, from which it would learn where the mother is.
    """

    def __init__(self, residual: np.ndarray) -> None:
        self._residual = residual

    def substitute(self, separated, numbers):
        residual = separated.residual.copy()
        residual[:, -self._residual.shape[1] :] = self._residual.take(numbers, 0, mode="clip")
        return replace(separated, residual=residual, neighbours=0 * separated.neighbours)

    def layout(self, channels, signal, length):
        self._reference_numbers = signal.indices
        return super().layout(channels, signal, length)

    def learn(self, channels, layout, clean, separated, previous):
        separated = self.substitute(separated, self._reference_numbers)
        return super().learn(channels, layout, clean, separated, previous)

    def tracker(self, stream, grid):
        tracker = super().tracker(stream, grid)
        observe = tracker.observe

        def observe_substitute(first, separated, knowledge):
            numbers = first + np.arange(len(separated.residual))
            observe(first, self.substitute(separated, numbers), knowledge)

        tracker.observe = observe_substitute
        return tracker
