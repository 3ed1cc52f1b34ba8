"""Files appear in an output folder whole and together, or not at all."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from streammlva.errors import InputError, option

_PREFIX = ".streammlva-partial-"


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A hidden folder whose files move up into `folder` if the block ends well.

    Otherwise `folder` stays as it was, or absent.
    """
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=folder))
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(
            f"cannot write into {folder} ({cause}): give another {option('out')}"
        ) from error
    try:
        yield stage
        for file in sorted(stage.iterdir()):
            if file.is_file():
                os.replace(file, folder / file.name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        with contextlib.suppress(OSError):  # not empty, so it stays
            for path in made:
                path.rmdir()


def sweep(folder: Path) -> None:
    """Remove what a killed run left behind."""
    for stage in folder.glob(f"{_PREFIX}*"):
        shutil.rmtree(stage, ignore_errors=True)
