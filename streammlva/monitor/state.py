"""The folder of `--state`: where each stream stood when it last published anything.

A stream's `base` file holds its model and is replaced atomically. Its progress since then changes
with every window, so it alternates between two small files: a crash can damage only one.
"""

import contextlib
import logging
import os
import shutil
import sys
import time
from pathlib import Path
from typing import IO

import msgspec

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

    def __init__(self, folder: Path, serial: int = 0) -> None:
        self._folder, self._serial = folder, serial
        self._based_on: tuple[int, list[str]] | None = None
        self._retry_at = 0.0
        self.problem = ""

    def save(
        self, sensors: dict[str, wire.Sensor], model: StreamModel | None, progress: Progress
    ) -> None:
        if self.problem and time.monotonic() < self._retry_at:
            return
        self._serial += 1
        progress = msgspec.structs.replace(progress, serial=self._serial)
        basis = (progress.checkpoint.model, list(sensors))
        try:
            if basis == self._based_on:
                self._overwrite(_SLOTS[self._serial % 2], progress)
            else:
                self._replace(Base(sensors=sensors, model=model_bytes(model), progress=progress))
            self._based_on, self.problem = basis, ""
        except OSError as error:
            if not self.problem:
                logger.error("cannot save the state in %s: %s", self._folder, error.strerror)
            self.problem = f"state not saved: {error.strerror}"
            self._based_on, self._retry_at = None, time.monotonic() + _RETRY_S

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            (self._folder / "base").unlink()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _overwrite(self, name: str, progress: Progress) -> None:
        # Truncating would make the file system write the file out each time.
        with open(self._folder / name, "wb", opener=_without_truncating) as file:
            file.write(records.header(_MAGIC) + records.pack(progress))

    def _replace(self, base: Base) -> None:
        self._folder.mkdir(exist_ok=True)
        partial = self._folder / "base.partial"
        with partial.open("wb") as file:
            file.write(records.header(_MAGIC) + records.pack(base))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self._folder / "base")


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


def load(root: Path) -> dict[Path, Base]:
    """Each saved stream's folder, and its base with the newest progress."""
    saved: dict[str, tuple[Path, Base]] = {}
    for path in sorted(root.glob("*/base"), key=lambda path: path.stat().st_mtime):
        try:
            base = next(records.read(path, _MAGIC, _bases))
        except (records.Damaged, StopIteration):
            logger.error("%s is damaged: that stream will warm up again", path)
            continue
        for slot in _SLOTS:
            with contextlib.suppress(records.Damaged, StopIteration, FileNotFoundError, InputError):
                progress = next(records.read(path.with_name(slot), _MAGIC, _progresses))
                if progress.serial > base.progress.serial:
                    base = msgspec.structs.replace(base, progress=progress)
        saved[base.progress.run.stream] = (path.parent, base)
    return dict(saved.values())
