"""`streammlva clean`"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from streammlva.cli.source import Reading, open_files, with_reading
from streammlva.progress import progress_bar

log = logging.getLogger(__name__)


def _clean(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A recording, or a folder of one file per sensor."),
    ],
    using: Annotated[
        list[str],
        typer.Option(
            metavar="CHANNELS",
            help="Those that see the interference: labels, globs, types or numbers from 1.",
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Ends in .edf, .fif, .csv, .parquet or .wav.")
    ],
    picks: Annotated[
        list[str] | None,
        typer.Option(metavar="CHANNELS", help="Those to clean. [default: every other signal]"),
    ] = None,
    bursts: Annotated[
        bool, typer.Option("--bursts", help="Take out only what stands out, as blinks do.")
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write an .html page of what was taken out."),
    ] = None,
    *,
    reading: Reading,
) -> None:
    """Write a recording again, less what some of its channels predict of the others."""
    from streammlva.offline.files import clean_into
    from streammlva.offline.stretches import Job
    from streammlva.recordings.selection import listing, resolve_channels

    with open_files(file, reading) as recording:
        channels = recording.channels

        def resolved(lists: list[str]) -> list[int]:
            return list(dict.fromkeys(i for own in lists for i in resolve_channels(own, channels)))

        job = Job.of(recording, resolved(using), resolved(picks) if picks else None, bursts)
        cleaned = sorted(i for own in job.picks.values() for i in own)
        log.info("using %s", listing(channels, job.using))
        with progress_bar(file.name, "s") as progress:
            clean_into(job, out, progress, report)
    for text in job.warnings:
        log.warning("warning: %s", text)
    print(f"{out}: cleaned {listing(channels, cleaned)}")


clean = with_reading(_clean, without=["sensors"])
