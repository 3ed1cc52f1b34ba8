"""`streammlva fit`"""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streammlva.cli.options import with_settings
from streammlva.cli.source import FILE_HELP, Reading, open_source, with_reading
from streammlva.errors import InputError

if TYPE_CHECKING:
    from streammlva.embedding.model import StreamModel
    from streammlva.stream.settings import Settings

log = logging.getLogger(__name__)


@with_settings
@with_reading
def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help=FILE_HELP)],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    start: Annotated[
        float, typer.Option(metavar="S", min=0, help="Skip this much of the recording.")
    ] = 0.0,
    *,
    reading: Reading,
    settings: "Settings",
    model: "StreamModel | None",
) -> None:
    """Fit a model on --reference seconds of a recording, for --model to start from."""
    from streammlva.offline.replaying import fit_source, open_input
    from streammlva.recordings.output.staging import staged

    if model is not None:
        raise InputError("fit makes a new model: leave out --model")
    if out.is_dir():
        raise InputError(f"{out} is a folder: give --out a file name, such as bed.mlva")
    if out.resolve() in (path.resolve() for path in (file, *reading.others)):
        raise InputError(f"the model would overwrite {out}: give another --out")
    source = open_input(file, lambda path: open_source(path, reading, settings.preset))
    with source, staged(out.parent) as stage:
        fitted, end_s = fit_source(source, settings, start)
        fitted.save(stage / out.name)
    for note in fitted.notes:
        log.info("%s", note)
    for warning in fitted.doubts:
        log.warning("warning: %s", warning)
    print(f"{out}: a model of {' and '.join(fitted.rates)}, from the signal before {end_s:g} s")
