"""`streammlva info`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from streammlva.cli.source import FILE_HELP, Reading, open_files, pick_sensors, with_reading
from streammlva.errors import InputError


@with_reading
def info(
    file: Annotated[Path, typer.Argument(metavar="FILE", help=FILE_HELP)],
    reading: Reading,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    preset: Annotated[
        str | None, typer.Option(metavar="NAME", help="Show the sensors that a preset picks.")
    ] = None,
) -> None:
    """Show what was understood of a recording: channels, rates, units, length and gaps."""
    from streammlva.recordings.summary import as_text, summarize

    with open_files(file, reading) as recording:
        try:
            sensors = pick_sensors(recording.channels, reading.sensors, preset)
        except InputError:
            if reading.sensors or preset is not None:
                raise
            sensors = {}  # no grouping is obvious, which is no fault of the file
        summary = summarize(recording, sensors)
    print(json.dumps(summary, indent=2) if as_json else as_text(summary))
