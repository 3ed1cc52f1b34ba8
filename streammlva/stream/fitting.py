"""From a reference and the last model to the next model: a pure function, for any executor."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import msgspec
import numpy as np

from streammlva.cleaning.templates.fitting import fit_waveforms
from streammlva.embedding.anomaly import Baseline
from streammlva.embedding.choosing import choose_settings, describe
from streammlva.embedding.envelopes import align_envelopes, dense_of
from streammlva.embedding.model import StreamModel
from streammlva.embedding.reference import Reference, in_use
from streammlva.embedding.windows import fit_windows
from streammlva.errors import FitError
from streammlva.stream.preset import Preset
from streammlva.stream.refit_policy import reject_if_unshared
from streammlva.stream.settings import Settings
from streammlva.waveform.grid import MIN_WINDOW_LENGTHS, MIN_WINDOWS, WindowGrid

Gains = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Fitter:
    """Fits the model of a `WindowEmbedder`. It holds no state, and travels to the fit's worker."""

    settings: Settings
    preset: Preset
    grid: WindowGrid

    @property
    def needed_s(self) -> float:
        """The least signal that a model can be fitted on."""
        return max(self._lengths_s, self.grid.window_s + MIN_WINDOWS * self.grid.hop_s)

    @property
    def _lengths_s(self) -> float:
        specific_s = self.settings.specific_window_s or 0
        return MIN_WINDOW_LENGTHS * max(self.grid.window_s, specific_s / 2)

    def following(self, model: StreamModel) -> Self:
        """With the model's values for the settings that were left to be chosen."""
        open_names = [name for name in Settings.CHOSEN if getattr(self.settings, name) is None]
        chosen = {name: getattr(model.settings, name) for name in open_names}
        return self._with_settings(msgspec.structs.replace(self.settings, **chosen))

    def _with_settings(self, settings: Settings) -> Self:
        grid = replace(WindowGrid.of(self.grid.rates, settings), wait_s=self.grid.wait_s)
        return replace(self, settings=settings, grid=grid)

    def next_model(self, reference: Reference, previous: StreamModel | None) -> StreamModel:
        """Fit, and align with the previous model; FitError if the reference is ruined."""
        all_gains = self._gains(reference, previous)
        fitter, gains, notes = self, self._used(all_gains), []
        if previous and gains.keys() != self._used(previous.gains).keys():
            previous, notes = None, ["a sensor has come to life, so the coordinates start anew"]
        notes += [
            f"sensor {name!r} has no signal, and is left out"
            for name in all_gains
            if name not in gains
        ]
        if None in (self.settings.window_s, self.settings.hop_s, self.settings.features):
            fitter = self._with_settings(choose_settings(self.settings, reference, gains))
            reference = replace(reference, grid=fitter.grid)
            notes.append(describe(fitter.settings))
        model = fitter._fit(reference, gains, previous)
        # Megabytes that no stream reads, and that would slow every transfer to or from a worker.
        vars(model.mlva).pop("embedding_", None)
        if previous:
            reject_if_unshared(model.mlva, previous.mlva)
        warnings = model.mlva.warnings_ + [
            f"sensor {name!r} is clipped: lower its gain"
            for name, gain in gains.items()
            if reference.is_faulty(name, gain)
        ]
        if warnings and self.settings.preset is None and not self.grid.frames:
            notes.append("try --preset auto, which chooses the windows from the signal")
        rates = {name: self.grid.rates[name] for name in all_gains}
        model = replace(model, settings=fitter.settings, rates=rates, gains=all_gains)
        return replace(model, doubts=warnings, notes=notes + model.notes + model.mlva.notes_)

    def _fit(self, reference: Reference, gains: Gains, previous: StreamModel | None) -> StreamModel:
        return fit_windows(self.settings, reference, gains, previous)

    def _gains(self, reference: Reference, previous: StreamModel | None) -> dict[str, np.ndarray]:
        """Two sound sensors are enough, unless the last model knows one that has died since."""
        earlier, optional = previous.gains if previous else None, self.preset.optional_sensors
        try:
            return reference.gains(earlier, optional)
        except FitError:
            needed = self._used(earlier or dict.fromkeys(self.grid.rates, np.zeros(1)))
            gains = reference.gains(earlier, {*optional, *(self.grid.rates.keys() - needed)})
            if len(in_use(gains)) < 2:
                raise
            return gains

    def _used(self, gains: Gains) -> Gains:
        return in_use(gains)


class TemplateFitter(Fitter):
    """Fits the model that a `TemplateCleaner`, an `EnvelopeEmbedder` and the tracker share."""

    @property
    def needed_s(self) -> float:
        # The fit takes its windows at any shift, so the hop does not matter.
        return self._lengths_s

    def _used(self, gains: Gains) -> Gains:
        # The preset's layout says what stands in for a sensor that is left out.
        return gains

    def _fit(self, reference: Reference, gains: Gains, previous: StreamModel | None) -> StreamModel:
        settings, (rate_hz, length, hop) = self.settings, self.grid.waveform_shape
        signal, channels = reference.signal(gains), {name: len(g) for name, g in gains.items()}
        signal = replace(signal, low_hz=(settings.band_hz or [None])[0])
        if self.preset.has_templates:
            layout, view_names = self.preset.layout(channels, signal, length)
        else:
            # A stream that started from a version-1 model goes on with that model's layout.
            layout, view_names = dense_of(previous).matcher.layout, list(channels)
        dense, separated, batch = fit_waveforms(
            signal,
            layout,
            view_names,
            hop=hop,
            envelope_length=round((settings.specific_window_s or 0) * rate_hz),
            n_common=settings.n_common,
            n_specific=settings.n_specific,
        )
        learnt = previous.knowledge if previous else None
        state = self.preset.learn(channels, layout, signal.clean, separated, learnt)
        baseline = Baseline.after(previous.baseline if previous else None, reference, gains, ())
        model = StreamModel(dense.mlva, dense=dense, knowledge=state, baseline=baseline)
        return align_envelopes(model, previous, batch) if previous else model
