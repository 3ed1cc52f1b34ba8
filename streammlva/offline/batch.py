"""Many recordings: each into its own subfolder, on an executor, with one table of outcomes."""

import contextlib
import logging
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from pathlib import Path
from typing import Self

import msgspec

from streammlva.errors import InputError
from streammlva.monitor.executors import WorkerLost
from streammlva.offline import receipts
from streammlva.offline.playback import find_runs
from streammlva.offline.replaying import Replay, stream_name
from streammlva.offline.summary import Summary, write_table
from streammlva.recordings.locating import files_of, is_pipe
from streammlva.recordings.output.staging import staged, sweep

log = logging.getLogger(__name__)

SUMMARY = "summary.csv"
# A worker may be killed by chance; if two die on one file, the file is the cause.
MAX_ATTEMPTS = 2


def expand_runs(paths: Sequence[Path]) -> list[Path]:
    """Each daemon's `--record` folder replaced by the runs in it."""
    found = []
    for path in paths:
        try:
            found += [run.path for run in find_runs(path)] or [path]
        except (InputError, OSError):  # its own replay says what is wrong
            found.append(path)
    return found


def name_folders(paths: Sequence[Path]) -> dict[str, Path]:
    """A subfolder's name for each recording. Paths to one, as `x.hea x.dat`, count once."""
    recordings: dict[Path, Path] = {}
    for path in paths:
        if is_pipe(path):
            raise InputError(f"{path} can be read only once: replay it by itself")
        try:
            first = path if path.is_dir() else files_of(path)[0]
        except (InputError, OSError):  # its own replay says what is wrong
            first = path
        recordings.setdefault(first.resolve(), first)
    namings: list[Callable[[Path], str]] = [
        stream_name,
        lambda path: f"{path.absolute().parent.name}-{stream_name(path)}",
        lambda path: f"{stream_name(path)}-{path.suffix[1:]}",
    ]
    # Case is ignored, as it is by some file systems.
    uses = [Counter(naming(p).casefold() for p in recordings.values()) for naming in namings]
    folders, taken = {}, {SUMMARY, ".", ".."}
    for path in recordings.values():
        names = [naming(path) for naming in namings]
        unique = (name for name, used in zip(names, uses, strict=True) if used[name.casefold()] < 2)
        name = stem = next(unique, names[0])
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}-{number}"
        taken.add(name.casefold())
        folders[name] = path
    return folders


class Batch:
    """Recordings, by subfolder. Those with a valid receipt from an earlier run are already done."""

    def __init__(
        self, replay: Replay, recordings: Mapping[str, Path], out: Path, *, force: bool = False
    ) -> None:
        self._replay, self._recordings, self._out = replay, recordings, out
        self.size = len(recordings)
        method = receipts.method_digest(replay)
        self._keys = {name: receipts.key(method, path) for name, path in recordings.items()}
        self.summaries: dict[str, Summary] = {}
        for name in () if force else recordings:
            if summary := receipts.read(out / name, self._keys[name]):
                self._record(name, summary)

    def __enter__(self) -> Self:
        sweep(self._out)
        self._write_table()
        return self

    def __exit__(self, *_: object) -> None:
        """Once the workers have stopped: clear what they left, and write the table so far."""
        for name in self._recordings:
            sweep(self._out / name)
            with contextlib.suppress(OSError):  # it holds results, or is not there
                (self._out / name).rmdir()
        self._write_table()

    def run(self, executor: Executor, at_once: int) -> Iterator[Summary]:
        """Replay the rest, giving each outcome as it comes."""
        waiting = deque(name for name in self._recordings if name not in self.summaries)
        running: dict[Future[Summary], str] = {}
        attempts: Counter[str] = Counter()
        while waiting or running:
            while waiting and len(running) < at_once:
                name = waiting.popleft()
                attempts[name] += 1
                paths = self._recordings[name].absolute(), (self._out / name).absolute()
                running[executor.submit(self._replay.run, *paths)] = name
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name = running.pop(future)
                if isinstance(future.exception(), WorkerLost) and attempts[name] < MAX_ATTEMPTS:
                    log.warning("%s: %s; trying again", self._recordings[name], future.exception())
                    waiting.append(name)
                else:
                    yield self._record(name, self._outcome(name, future))

    def _outcome(self, name: str, future: Future[Summary]) -> Summary:
        error = future.exception()
        if error is None:
            try:
                receipts.write(self._out / name, self._keys[name], future.result())
            except FileNotFoundError:
                error = InputError("the worker wrote elsewhere: put --out on a shared file system")
            else:
                return future.result()
        expected = isinstance(error, InputError | OSError | WorkerLost)
        message = str(error) if expected else f"{type(error).__name__}: {error}"
        return Summary(status="failed", message=" ".join(message.splitlines()))

    def _record(self, name: str, summary: Summary) -> Summary:
        folder = name if summary.status == "done" else ""
        recording = str(self._recordings[name])
        self.summaries[name] = msgspec.structs.replace(summary, recording=recording, folder=folder)
        return self.summaries[name]

    def _write_table(self) -> None:
        with staged(self._out) as stage:
            rows = [self.summaries[name] for name in self._recordings if name in self.summaries]
            write_table(stage / SUMMARY, rows)
