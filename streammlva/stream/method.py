"""The interface behind which each way of separating lives: fit, align, project."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import msgspec
import numpy as np

from streammlva.clocks.steps import STEP_S
from streammlva.embedding.choosing import choose_settings, describe
from streammlva.embedding.model import StreamModel
from streammlva.embedding.reference import Reference
from streammlva.stream.preset import Preset
from streammlva.stream.projector import Projector
from streammlva.stream.refit_policy import reject_if_unshared
from streammlva.stream.settings import Settings
from streammlva.waveform.grid import WindowGrid


@dataclass(frozen=True)
class Method(ABC):
    """A way of separating one stream. It holds no state, and travels to the fit's worker."""

    # Turns one segment's windows into events.
    projector: ClassVar[type[Projector]]
    # The least time between the steps at which a stream takes its decisions.
    step_s: ClassVar[float] = STEP_S

    settings: Settings
    preset: Preset
    grid: WindowGrid

    @property
    @abstractmethod
    def needed_s(self) -> float:
        """The least signal that a model can be fitted on."""

    @property
    def cancels(self) -> bool:
        """Whether `waveform` events come from the general canceller, and not from the projector."""
        return False

    @property
    def reads_residual(self) -> bool:
        """Whether fit and projector read the canceller's residual, so that it must always run."""
        return False

    def projects_at_steps(self, prompt: bool) -> bool:
        """Whether windows wait for the next step, given a wish for each as it becomes whole."""
        return self.reads_residual

    def following(self, model: StreamModel) -> Self:
        """This method with the model's values for the settings that were left to be chosen."""
        open_names = [name for name in Settings.CHOSEN if getattr(self.settings, name) is None]
        chosen = {name: getattr(model.settings, name) for name in open_names}
        return self._with_settings(msgspec.structs.replace(self.settings, **chosen))

    def _with_settings(self, settings: Settings) -> Self:
        grid = replace(WindowGrid.of(self.grid.rates, settings), wait_s=self.grid.wait_s)
        return replace(self, settings=settings, grid=grid)

    def start_from(self, model: StreamModel) -> StreamModel:
        """A stored model as this stream uses it; InputError if it cannot."""
        return model.for_stream(self.settings, self.grid)

    def next_model(self, reference: Reference, previous: StreamModel | None) -> StreamModel:
        """Fit, and align with the previous model: a pure function, which any executor can run.

        Raises FitError if the reference is ruined.
        """
        gains = reference.gains(previous.gains if previous else None, self.preset.optional_sensors)
        method, notes = self, []
        if None in (self.settings.window_s, self.settings.hop_s, self.settings.features):
            method = self._with_settings(choose_settings(self.settings, reference, gains))
            reference, notes = replace(reference, grid=method.grid), [describe(method.settings)]
        model, batch = method.fit(reference, gains, previous)
        # Megabytes that no stream reads, and that would slow every transfer to or from a worker.
        vars(model.mlva).pop("embedding_", None)
        if previous:
            reject_if_unshared(model.mlva, previous.mlva)
            model = method.align(model, previous, batch)
        warnings = model.mlva.warnings_ + [
            f"sensor {name!r} is clipped: lower its gain"
            for name, gain in gains.items()
            if reference.is_faulty(name, gain)
        ]
        if warnings and self.settings.preset is None and not self.grid.frames:
            notes.append("try --preset auto, which chooses the windows from the signal")
        rates = {name: self.grid.rates[name] for name in gains}
        model = replace(model, settings=method.settings, rates=rates, gains=gains)
        return replace(model, doubts=warnings, notes=notes + model.notes + model.mlva.notes_)

    @abstractmethod
    def fit(
        self, reference: Reference, gains: Mapping[str, np.ndarray], previous: StreamModel | None
    ) -> tuple[StreamModel, list[np.ndarray]]:
        """A new model, and the batch of windows on which to align it."""

    def align(
        self, model: StreamModel, previous: StreamModel, batch: list[np.ndarray]
    ) -> StreamModel:
        """The model with its coordinates rotated onto the previous one's, if `fit` has not."""
        return model
