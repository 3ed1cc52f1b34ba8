"""Cleans a recording into a file, in bounded memory."""

import heapq
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from streammlva.errors import InputError, option
from streammlva.offline.stretches import Job
from streammlva.recordings.edits import Edit, Edits, edited
from streammlva.recordings.output.export import writer_for
from streammlva.recordings.output.rewriting import can_rewrite, rewrite
from streammlva.recordings.output.spool import Spool
from streammlva.recordings.output.staging import staged
from streammlva.recordings.recording import Recording
from streammlva.recordings.selection import listing
from streammlva.recordings.track import Track
from streammlva.stream.events import Marker
from streammlva.view.cleaning_report import write_cleaning_report
from streammlva.view.items import Piece

# Is told the seconds that have been cleaned, and of how many.
Progress = Callable[[float, float], None]


def clean_into(
    job: Job, out: Path, progress: Progress | None = None, report: Path | None = None
) -> None:
    """Write `out` and any `report` whole, or leave them as they were. Warnings join the job's."""
    recording = job.recording
    check_files(recording)
    if out.is_dir():
        raise InputError(
            f"{out} is a folder: give {option('out')} a file's name, such as clean.edf"
        )
    sources = [own for name, read in recording.files.items() for own in (Path(name), *read.parts)]
    if out.exists() and any(map(out.samefile, sources)):
        raise InputError(f"{out} is the recording itself: give another {option('out')}")
    if report and (report.is_dir() or report.suffix.lower() not in (".html", ".htm")):
        raise InputError(f"the report is a page, not {report}: give a name such as report.html")
    write = None if can_rewrite(recording, out) else writer_for(out, recording)
    lengths_s = {track: (track.length or 0) / track.rate_hz for track in job.picks}
    show, done_s = progress or (lambda *_: None), 0.0
    with staged(out.absolute().parent) as stage, ExitStack() as files:
        edits = {}
        page = report and files.enter_context(staged(report.absolute().parent)) / report.name
        for track, picks in job.picks.items():
            spool = Spool(files.enter_context(TemporaryFile(dir=stage)), len(picks))
            show(done_s, sum(lengths_s.values()))
            for block in job.removed(track, in_stretches=True):
                spool.add(block)
                show(done_s + block.end / track.rate_hz, sum(lengths_s.values()))
            done_s += lengths_s[track]
            columns = [recording.channels[i].column for i in picks]
            edits[track] = Edit(columns, partial(spool.read, range(len(picks))))
        if write is None:
            rewrite(recording, edits, stage / out.name)
        else:
            job.warnings += write(stage / out.name, edited(recording, edits))
            job.warnings += left_out_warnings(recording)
        if page:
            _write_report(job, edits, page, out.name)


def _write_report(job: Job, edits: Edits, path: Path, title: str) -> None:
    recording, channels = job.recording, job.recording.channels
    names = {
        track: "cleaned channels" if len(edits) == 1 else f"group {at + 1}, at {track.rate_hz:g} Hz"
        for at, track in enumerate(edits)
    }

    def pieces(track: Track) -> Iterator[Piece]:
        for block, removed in edits[track].beside(track.read(edits[track].columns)):
            time_s = recording.offsets_s[track] + block.first / track.rate_hz
            pair = np.array([block.samples.T, (block.samples - removed).T], float)
            yield Piece(time_s, names[track], track.rate_hz, pair)

    markers = (Marker(stream=title, time_s=t, label=label) for t, label in recording.annotations)
    write_cleaning_report(
        path,
        title,
        heapq.merge(
            markers, *map(pieces, edits), key=lambda own: getattr(own, "end_s", own.time_s)
        ),
        duration_s=recording.duration_s or 0,
        rates={name: track.rate_hz for track, name in names.items()},
        labels={names[track]: [channels[i].label for i in own] for track, own in job.picks.items()},
        units={names[track]: [channels[i].unit for i in own] for track, own in job.picks.items()},
        notes=[
            ("Using", listing(channels, job.using) + ", only in bursts" * job.bursts),
            *(("Warning", text) for text in job.warnings),
        ],
    )


def check_files(recording: Recording) -> None:
    if recording.duration_s is None:
        raise InputError("a pipe can be read only once: save it to a file, or use Cleaner")


def left_out_warnings(recording: Recording) -> list[str]:
    names = ", ".join(name for contents in recording.files.values() for name in contents.left_out)
    return [f"text is left out: {names}"] if names else []
