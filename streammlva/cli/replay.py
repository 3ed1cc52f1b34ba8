"""`streammlva replay`"""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streammlva.cli.options import with_settings
from streammlva.cli.source import Reading, open_source, with_reading
from streammlva.errors import InputError
from streammlva.progress import progress_bar

if TYPE_CHECKING:
    from streammlva.embedding.model import StreamModel
    from streammlva.offline.batch import Batch
    from streammlva.offline.summary import Summary
    from streammlva.recordings.source import Source
    from streammlva.stream.settings import Settings

log = logging.getLogger(__name__)

# Recordings handed to a cluster at a time; each carries its own copy of any --model.
CLUSTER_JOBS = 256


@dataclass(frozen=True)
class _Opener:
    """Unlike a closure it can be sent to a worker, and its `repr` is the same in every run."""

    reading: Reading
    preset: str | None

    def __call__(self, path: Path) -> "Source":
        return open_source(path, self.reading, self.preset)


@with_settings
@with_reading
def replay(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Recordings: files, folders of one file per sensor, a daemon's --record folder, "
            "or - for text on standard input.",
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="Folder for the results; a subfolder each for several."),
    ],
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip report.html.")] = False,
    annotations: Annotated[
        bool, typer.Option("--annotations", help="Also write beats as WFDB annotation files.")
    ] = False,
    residual: Annotated[
        bool, typer.Option("--residual", help="Also write the residual waveform as EDF.")
    ] = False,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Recordings at a time. [default: one per core]"),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Replay on this Dask cluster.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Of several, also replay those already done.")
    ] = False,
    *,
    reading: Reading,
    settings: "Settings",
    model: "StreamModel | None",
) -> None:
    """Process recordings at full speed, as the daemon would have live."""
    from streammlva.offline.batch import SUMMARY, Batch, expand_runs, name_folders
    from streammlva.offline.replaying import Replay

    files = expand_runs(files)
    if reading.others and len(files) > 1:
        raise InputError("--with adds a file to one recording: give each recording as a folder")
    reading = replace(reading, others=tuple(path.absolute() for path in reading.others))
    method = Replay(
        open_source=_Opener(reading, settings.preset),
        settings=settings,
        model=model,
        report=not no_report,
        annotations=annotations,
        residual=residual,
    )
    if len(files) > 1:
        batch = Batch(method, name_folders(files), out, force=force)
        _replay_all(batch, jobs, scheduler, out / SUMMARY)
    elif scheduler is None:
        with progress_bar(files[0].name, "s") as progress:
            summary = method.run(files[0], out, progress)
        _print_summary(summary, out)
    else:
        from streammlva.monitor.executors import open_executor
        from streammlva.recordings.locating import is_pipe

        if is_pipe(files[0]):
            raise InputError("a cluster cannot read a pipe: leave out --scheduler")
        with open_executor(1, scheduler) as executor:
            job = executor.submit(method.run, files[0].absolute(), out.absolute())
            _print_summary(job.result(), out)


def _replay_all(batch: "Batch", jobs: int | None, scheduler: str | None, table: Path) -> None:
    from streammlva.monitor.executors import open_executor, usable_cores

    if batch.summaries:
        log.info(
            "%d of %d were done before; --force repeats them", len(batch.summaries), batch.size
        )
    at_once = jobs or (usable_cores() if scheduler is None else CLUSTER_JOBS)
    workers = at_once if scheduler is None else min(at_once, usable_cores())
    with (
        batch,
        open_executor(min(workers, batch.size), scheduler) as executor,
        progress_bar("replay", "recordings") as progress,
    ):
        progress(len(batch.summaries), batch.size)
        for summary in batch.run(executor, at_once):
            if summary.status == "failed":
                log.warning("%s failed: %s", summary.recording, summary.message)
            progress(len(batch.summaries), batch.size)
    failed = sum(summary.status == "failed" for summary in batch.summaries.values())
    print(f"{table}: {batch.size - failed} done, {failed} failed")
    if failed:
        raise InputError(f"{failed} of {batch.size} recordings failed: {table} says why")


def _print_summary(summary: "Summary", out: Path) -> None:
    counts = {"embedding": summary.embeddings, "model": summary.models, "gap": summary.gaps}
    if summary.fetal_beats or summary.maternal_beats:
        counts |= {"fetal beat": summary.fetal_beats, "maternal beat": summary.maternal_beats}
    if summary.message:
        log.warning("warning: %s", summary.message)
    print(f"{out}:", ", ".join(f"{n} {what}{'s' * (n != 1)}" for what, n in counts.items()))
