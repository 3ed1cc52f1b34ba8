"""Cleans a recording into a file, in bounded memory."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile

from streammlva.errors import InputError
from streammlva.offline.stretches import Job
from streammlva.recordings.edits import Edit, edited
from streammlva.recordings.output.export import writer_for
from streammlva.recordings.output.rewriting import can_rewrite, rewrite
from streammlva.recordings.output.spool import Spool
from streammlva.recordings.output.staging import staged
from streammlva.recordings.recording import Recording

# Is told the seconds that have been cleaned, and of how many.
Progress = Callable[[float, float], None]


def clean_into(job: Job, out: Path, progress: Progress | None = None) -> None:
    """Write `out` whole, or leave it as it was. Warnings are added to the job's."""
    recording = job.recording
    check_files(recording)
    if out.is_dir():
        raise InputError(f"{out} is a folder: give --out a file's name, such as clean.edf")
    sources = [own for name, read in recording.files.items() for own in (Path(name), *read.parts)]
    if out.exists() and any(map(out.samefile, sources)):
        raise InputError(f"{out} is the recording itself: give another --out")
    write = None if can_rewrite(recording, out) else writer_for(out, recording)
    lengths_s = {track: (track.length or 0) / track.rate_hz for track in job.picks}
    show, done_s = progress or (lambda *_: None), 0.0
    with staged(out.absolute().parent) as stage, ExitStack() as files:
        edits = {}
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


def check_files(recording: Recording) -> None:
    if recording.duration_s is None:
        raise InputError("a pipe can be read only once: save it to a file, or use Cleaner")


def left_out_warnings(recording: Recording) -> list[str]:
    names = ", ".join(name for contents in recording.files.values() for name in contents.left_out)
    return [f"text is left out: {names}"] if names else []
