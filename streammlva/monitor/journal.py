"""The recording of `--record`: all that went into a stream's processor, in the order it went in.

A run has a folder, with one file for each processor that served it: a restart begins a new one.
So does a recording that goes on after it had to stop.
"""

import contextlib
import io
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TypeVar

import msgspec

from streammlva.embedding.model import StreamModel
from streammlva.monitor import records
from streammlva.monitor.budgets import RecordBudget
from streammlva.stream.checkpoint import Checkpoint
from streammlva.stream.events import Event, ModelEvent, Waveform
from streammlva.stream.processor import Processor
from streammlva.stream.settings import Settings
from streammlva.transport import wire

MAGIC = b"MLVAJ"
SUFFIX = ".journal"
_Event = TypeVar("_Event", bound=Event)


class Start(msgspec.Struct, frozen=True, kw_only=True, tag="start"):
    """What a processor is made from.

    Attributes:
        started: The wall clock's time, in ISO 8601.
        produced: By kind, the events of the run's earlier processors that count as output.
        midway: The live processor was not made anew, and so had a past that this one lacks.
    """

    stream: str
    started: str
    settings: Settings
    sensors: dict[str, wire.Sensor]
    model: bytes | None = None
    resume: Checkpoint | None = None
    produced: dict[str, int] = {}
    midway: bool = False

    def processor(
        self, executor: Executor | None = None, swaps: Iterable[ModelEvent] | None = None
    ) -> Processor:
        return Processor(
            {name: sensor.rate_hz for name, sensor in self.sensors.items()},
            self.settings,
            stream=self.stream,
            model=StreamModel.load(io.BytesIO(self.model)) if self.model else None,
            labels={name: sensor.labels for name, sensor in self.sensors.items()},
            executor=executor,
            swaps=swaps,
            resume=self.resume,
        )

    def with_units(self, events: Sequence[_Event]) -> list[_Event]:
        """Give waveforms their senders' units, of which a processor knows nothing."""
        return [
            msgspec.structs.replace(event, units=list(units))
            if isinstance(event, Waveform) and (units := self.sensors[event.sensor].units)
            else event
            for event in events
        ]


class Batch(msgspec.Struct, frozen=True, omit_defaults=True, tag="batch"):
    """Input that a processor took at once, and processed before it took more."""

    samples: list[wire.Input] = []
    silent: list[str] = []
    end: str | None = None
    prompt: bool = False

    def give_to(self, processor: Processor) -> None:
        processor.prompt = self.prompt
        for message in self.samples:
            processor.accept(message.chunk())
        for sensor in self.silent:
            processor.mark_silent(sensor)
        if self.end is not None:
            processor.close_input(self.end)


class Swap(msgspec.Struct, frozen=True, tag="swap"):
    """When a fit ended, and how. `at_end`: the end of the stream, not a step, swapped it."""

    event: ModelEvent
    at_end: bool = False


Record = Start | Batch | Swap


def model_bytes(model: StreamModel | None) -> bytes | None:
    if model is None:
        return None
    file = io.BytesIO()
    model.save(file)
    return file.getvalue()


class Journal:
    """Appends to a new file of a run's folder. A write that fails stops it, and sets `problem`."""

    def __init__(self, folder: Path, start: Start, budget: RecordBudget) -> None:
        self._budget = budget
        self._file: io.FileIO | None = None
        self.problem = ""
        opening = records.header(MAGIC) + records.pack(start)
        if not self._has_room(opening):
            return
        try:
            folder.mkdir(exist_ok=True)
            numbers = [int(path.stem) for path in parts(folder)]
            path = folder / f"{max(numbers, default=0) + 1:04d}{SUFFIX}"
            self._file = io.FileIO(path, "x")
        except OSError as error:
            self._give_up(error.strerror)
            return
        self._write(opening)
        if self.problem:
            with contextlib.suppress(OSError):
                path.unlink()

    def append(self, record: Batch | Swap) -> None:
        if self._file and self._has_room(data := records.pack(record)):
            self._write(data)

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def _write(self, data: bytes) -> None:
        try:
            while self._file and data:
                data = data[self._file.write(data) :]
        except OSError as error:
            self._give_up(error.strerror)

    def _has_room(self, data: bytes) -> bool:
        if not self._budget.take(len(data)):
            self._give_up("the folder has reached --record-limit")
        return not self.problem

    def _give_up(self, cause: str | None) -> None:
        self.problem = f"recording stopped: {cause}"
        self.close()


def parts(folder: Path) -> list[Path]:
    """A run's files, oldest first."""
    found = [path for path in folder.glob(f"*{SUFFIX}") if path.stem.isdecimal()]
    return sorted(found, key=lambda path: int(path.stem))
