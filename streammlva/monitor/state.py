"""The folder of `--state`: where each stream stood when it last published anything.

A stream's `base` file holds its model and its cleaners, and is replaced atomically. Its progress
since then changes with every window, so it alternates between two small files: a crash can damage
only one. They are written in place, which works on a full disk, where a new model finds no room.
"""

import contextlib
import logging
import os
import shutil
import sys
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO

import msgspec
from msgspec.structs import replace

from streammlva.clocks.state import ClockState
from streammlva.embedding.model import StreamModel
from streammlva.errors import InputError
from streammlva.monitor import records
from streammlva.monitor.journal import model_bytes
from streammlva.stream.checkpoint import Checkpoint
from streammlva.stream.events import Event
from streammlva.transport import wire
from streammlva.transport.publisher import Run

logger = logging.getLogger(__name__)

_MAGIC = b"MLVAS"
_SLOTS = ("progress-0", "progress-1")
# A full disk is tried again this often, not with every window.
_RETRY_S = 5.0
# A progress file keeps this much room to grow into.
_SPARE_BYTES = 2**14
# Enough for a sensor that is seconds ahead, yet quick to save with every window.
_MAX_MESSAGES = 256
_MAX_BYTES = 2**18


class Progress(msgspec.Struct, frozen=True, kw_only=True):
    """Where a stream stood.

    Attributes:
        sessions: Each sender's sensors, and the number of the message expected next.
        unused: Acknowledged samples that the processor has to be given again.
        devices: Where each sender runs.
    """

    run: Run
    produced: dict[str, int]
    withheld: list[Event]
    sessions: dict[str, tuple[list[str], int]]
    checkpoint: Checkpoint
    unused: list[wire.Samples]
    serial: int = 0
    devices: dict[str, str] = {}


class Base(msgspec.Struct, frozen=True, kw_only=True):
    sensors: dict[str, wire.Sensor]
    model: bytes | None
    progress: Progress


_bases = msgspec.msgpack.Decoder(Base)
_progresses = msgspec.msgpack.Decoder(Progress)


class StateWriter:
    """Saves one stream. While saving fails, `problem` says why."""

    def __init__(self, folder: Path, saved: Base | None = None) -> None:
        self._folder, self._serial = folder, saved.progress.serial if saved else 0
        # The sensors, the model's number and the cleaners in the base file, as far as known.
        self._sensors = list(saved.sensors) if saved else []
        self._learnt: tuple[int, bytes] | None = None
        self._retry_at = 0.0
        self.problem = ""

    def save(
        self, sensors: dict[str, wire.Sensor], model: StreamModel | None, progress: Progress
    ) -> None:
        progress = replace(progress, serial=self._serial + 1)
        basis = (progress.checkpoint.model, progress.checkpoint.cleaners), list(sensors)
        try:
            if basis == (self._learnt, self._sensors):
                self._overwrite(progress)
            elif time.monotonic() >= self._retry_at:
                self._retry_at = time.monotonic() + _RETRY_S
                self._replace(Base(sensors=sensors, model=model_bytes(model), progress=progress))
                (self._learnt, self._sensors), self._retry_at = basis, 0.0
            else:
                return self._keep_time(sensors, progress)
            self._serial, self.problem = progress.serial, ""
        except OSError as error:
            if not self.problem:
                logger.error("cannot save the state in %s: %s", self._folder, error.strerror)
            self.problem = f"state not saved: {error.strerror}"
            self._keep_time(sensors, progress)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            (self._folder / "base").unlink()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _keep_time(self, sensors: dict[str, wire.Sensor], progress: Progress) -> None:
        """Save what fits beside an older model, so that a restart does not take time back."""
        for part in (progress, replace(progress, unused=[])):
            if list(sensors) == self._sensors:
                with contextlib.suppress(OSError):
                    self._overwrite(part)
                    self._serial = part.serial
                    return

    def _overwrite(self, progress: Progress) -> None:
        # Truncating would give up the file's room, and make the file system write it out each time.
        path = self._folder / _SLOTS[progress.serial % 2]
        with open(path, "wb", opener=_without_truncating) as file:
            file.write(records.header(_MAGIC) + records.pack(_with_cleaners(progress, b"")))

    def _replace(self, base: Base) -> None:
        self._folder.mkdir(exist_ok=True)
        room = len(records.pack(_with_cleaners(base.progress, b""))) + _SPARE_BYTES
        for slot in _SLOTS:
            with (self._folder / slot).open("ab") as file:
                file.write(bytes(max(0, room - file.tell())))
        partial = self._folder / "base.partial"
        try:
            with partial.open("wb") as file:
                file.write(records.header(_MAGIC) + records.pack(base))
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._folder / "base")
        finally:
            partial.unlink(missing_ok=True)


def _with_cleaners(progress: Progress, cleaners: bytes) -> Progress:
    return replace(progress, checkpoint=replace(progress.checkpoint, cleaners=cleaners))


def _without_truncating(path: str, flags: int) -> int:
    return os.open(path, flags & ~os.O_TRUNC, 0o666)


def lock(root: Path) -> IO[bytes]:
    """Keep other daemons out of the folder for as long as the result is open."""
    file = (root / "lock").open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        file.close()
        raise InputError(f"another daemon uses --state {root}: give each its own") from None
    return file


@contextlib.contextmanager
def resuming(folder: Path, base: Base) -> Iterator[None]:
    """Says in any refusal which saved stream is meant."""
    try:
        yield
    except InputError as error:
        name = base.progress.run.stream
        raise InputError(f"stream {name!r} cannot resume ({error}); or remove {folder}") from None


def load(root: Path) -> dict[Path, Base]:
    """Each saved stream's folder, and its base with the newest progress."""
    paths = sorted(root.glob("*/base"), key=lambda path: path.stat().st_mtime)
    found = ((path.parent, load_stream(path.parent)) for path in paths)
    newest = {base.progress.run.stream: (folder, base) for folder, base in found if base}
    return dict(newest.values())


def load_stream(folder: Path) -> Base | None:
    try:
        base = next(records.read(folder / "base", _MAGIC, _bases))
    except (records.Damaged, StopIteration):
        logger.error("%s is damaged: that stream will warm up again", folder / "base")
        return None
    progress = base.progress
    for slot in _SLOTS:
        with contextlib.suppress(records.Damaged, StopIteration, FileNotFoundError, InputError):
            later = next(records.read(folder / slot, _MAGIC, _progresses))
            progress = later if later.serial > progress.serial else progress
    progress = _with_cleaners(progress, base.progress.checkpoint.cleaners)
    if base.model is None:
        # The first model may have found no room.
        progress = replace(progress, checkpoint=replace(progress.checkpoint, model=0))
    return replace(base, progress=progress)


class UnusedInput:
    """Acknowledged samples that still wait in a processor, and so belong in its saved state."""

    def __init__(self) -> None:
        self._messages: dict[str, deque[wire.Samples]] = defaultdict(deque)
        self._bytes: dict[str, int] = defaultdict(int)

    def add(self, messages: Iterable[wire.Samples]) -> None:
        for message in messages:
            kept = self._messages[message.sensor]
            if kept and message.index < kept[-1].index:
                # After an overflow or a restart, the earlier counts would be misread.
                kept.clear()
                self._bytes[message.sensor] = 0
            kept.append(message)
            self._bytes[message.sensor] += len(message.data)

    def at(self, clock: ClockState, sensors: Mapping[str, wire.Sensor]) -> list[wire.Samples]:
        """What a processor that resumes from `clock` has to be given again."""
        unused = []
        for name, kept in self._messages.items():
            state = clock.sensors[name]
            first = state.count - state.waiting
            while kept and (
                kept[0].session != state.mapping.session
                or not first < kept[0].index + kept[0].length <= state.count
                or len(kept) > _MAX_MESSAGES
                or self._bytes[name] > _MAX_BYTES
            ):
                self._bytes[name] -= len(kept.popleft().data)
            if kept:
                oldest, *rest = kept
                unused += [_from(first, oldest, sensors[name].rate_hz), *rest]
        return sorted(unused, key=lambda message: message.sequence)


def _from(index: int, message: wire.Samples, rate_hz: float) -> wire.Samples:
    skipped = max(0, index - message.index)
    return replace(
        message,
        index=message.index + skipped,
        data=message.data[skipped * len(message.data) // message.length :],
        time_s=None if message.time_s is None else message.time_s + skipped / rate_hz,
    )
