"""What all of a daemon's streams may take together: memory, and space for recordings."""

import contextlib
import ctypes
import gc
import math
import os
import sys
import time
from collections.abc import Collection, Generator, Iterable, Sequence
from itertools import zip_longest
from pathlib import Path
from types import BuiltinFunctionType, FunctionType, ModuleType

import numpy as np

from streammlva.errors import InputError
from streammlva.stream.settings import Settings

MB = 2**20
# Measured, in copies of the reference as float64: a stream holds three, and a fit needs four for
# each window in which a sample lies.
_HELD_COPIES, _FIT_COPIES = 3, 4
# Measured too: a model and the filters; and for each channel the cleaner's past, which at any rate
# is a few copies of 40,000 samples.
_STREAM_BYTES, _CHANNEL_BYTES = 3 * MB, 1.1 * MB
# What all subscribers' queues may take.
_QUEUE_SHARE = 1 / 8
# Of a window and hop that are yet to be chosen.
_USUAL_OVERLAP = 16
# The rest is for the programs themselves.
_MEMORY_SHARE = 0.75
# Where the system does not tell.
_USUAL_MEMORY = 8192 * MB
# Processes that share a folder each write at most this share of their part before they count again.
_ALLOWANCE_SHARE = 1 / 32
_RECOUNT_S = 1.0
# These lead to the whole program.
_PROGRAM_TYPES = (type, ModuleType, FunctionType, BuiltinFunctionType)
# About 0.2 ms of work.
_OBJECTS_AT_ONCE = 200


def too_many_streams(limit: int) -> InputError:
    return InputError(
        f"the daemon has its limit of {limit} streams: use another daemon, or raise --max-streams"
    )


class MemoryBudget:
    """What the streams hold and the subscribers' queues must fit, and so must the largest fit.

    A fit runs in a worker. It is added to the rest only if the limit is the machine's own.
    """

    def __init__(self, settings: Settings, limit_mb: float | None) -> None:
        self._limit = _MEMORY_SHARE * _machine_memory() if limit_mb is None else limit_mb * MB
        self._settings, self._of_machine = settings, limit_mb is None
        self.queue_bytes = _QUEUE_SHARE * self._limit

    def check(
        self, streams: Sequence[Collection[tuple[float, int]]], held_bytes: Sequence[int] = ()
    ) -> None:
        """InputError if the streams do not fit.

        Args:
            streams: Each one's sensors, as rates and channel counts, which tell what it grows to.
            held_bytes: What each was found to hold, which counts if that is more.
        """
        settings, top_hz = self._settings, self._settings.resample_hz or math.inf
        span_s = max(settings.reference_s, settings.warmup_s)
        sizes = [8 * span_s * sum(min(hz, top_hz) * n for hz, n in own) for own in streams]
        overlap: float = _USUAL_OVERLAP
        if settings.window_s is not None and settings.hop_s:
            overlap = max(1, settings.window_s / settings.hop_s)
        grown = (
            _STREAM_BYTES + _HELD_COPIES * size + _CHANNEL_BYTES * sum(n for _, n in own)
            for size, own in zip(sizes, streams, strict=True)
        )
        held = self.queue_bytes + sum(map(max, zip_longest(grown, held_bytes, fillvalue=0)))
        fit = _FIT_COPIES * overlap * max(sizes)
        needed = held + fit if self._of_machine else max(held, fit)
        if needed > self._limit:
            raise InputError(
                f"with this stream the daemon would need about {needed / MB:,.0f} MB of memory, "
                f"over its budget of {self._limit / MB:,.0f} MB: send fewer channels, or give the "
                "daemon --resample, a longer --hop or a larger --max-memory"
            )


class RecordBudget:
    """The bytes that may still be written to the `--record` folder, by one of `writers`."""

    def __init__(self, folder: Path | None, limit_mb: float | None, writers: int = 1) -> None:
        if limit_mb is not None and folder is None:
            raise InputError("--record-limit needs --record")
        self._folder, self._limit = folder, math.inf if limit_mb is None else limit_mb * MB
        self._allowance = self._limit * (_ALLOWANCE_SHARE / writers if writers > 1 else 1)
        self._others = writers - 1
        self._left = math.inf if limit_mb is None else 0.0
        self._full_at = -math.inf

    def take(self, size: int) -> bool:
        # Counting again also finds the room of recordings that were removed.
        if size > self._left and time.monotonic() - self._full_at >= _RECOUNT_S:
            room = self._limit - self._used() - self._others * self._allowance
            self._left = min(room, max(size, self._allowance))
            if size > self._left:
                self._full_at = time.monotonic()
        fits = size <= self._left
        self._left -= size * fits
        return fits

    def _used(self) -> int:
        used = 0
        for path in self._folder.glob("*/*.journal") if self._folder else ():
            with contextlib.suppress(OSError):
                used += path.stat().st_size
        return used


def _machine_memory() -> int:
    """The physical memory, or a container's share of it."""
    size = _USUAL_MEMORY
    with contextlib.suppress(AttributeError, ValueError, OSError):
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return size


def release_free_memory() -> None:
    """glibc keeps what large temporary arrays have used, until it is told to give that back."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # other systems
        ctypes.CDLL(None).malloc_trim(0)


def weigh(root: object, shared: Iterable[object] = ()) -> Generator[None, None, int]:
    """Returns the bytes that `root` reaches, but not through `shared`. It pauses at each yield."""
    seen, waiting, size = {id(each) for each in (root, *shared)}, [root], 0
    while waiting:
        for _ in range(_OBJECTS_AT_ONCE):
            if not waiting:
                return size
            item = waiting.pop()
            # An array counts its data only if it owns them. A view keeps all of its base alive.
            size += sys.getsizeof(item, 0)
            for part in [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item):
                if id(part) not in seen and not isinstance(part, _PROGRAM_TYPES):
                    seen.add(id(part))
                    waiting.append(part)
        yield
    return size
