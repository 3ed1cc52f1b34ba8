"""Parquet, through PyArrow, a batch of rows at a time: one file, or a folder of its parts."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from streammlva.errors import InputError, import_extra
from streammlva.recordings.formats.frame import frame_contents
from streammlva.recordings.hints import Hints
from streammlva.recordings.limits import check_width
from streammlva.recordings.track import BLOCK_VALUES, Contents


def read_parquet(path: Path, hints: Hints) -> Contents:
    def pieces() -> Iterator[Any]:
        return (batch.to_pandas() for batch in batches_of(path))

    return frame_contents(str(path), "Parquet", pieces, hints)


def batches_of(path: Path) -> Iterator[Any]:
    """The rows as Arrow tables. A part's folder, such as sensor=chest, gives it a column."""
    arrow = import_extra("pyarrow", "parquet", f"{path} is Parquet, which")
    parquet = import_extra("pyarrow.parquet", "parquet", f"{path} is Parquet, which")
    names = None
    for part in _parts(path) if path.is_dir() else [path]:
        keys = [own.partition("=") for own in part.relative_to(path).parent.parts if "=" in own]
        try:
            with parquet.ParquetFile(part) as file:
                check_width(str(part), width := len(file.schema_arrow))
                if (names := names or file.schema_arrow.names) != file.schema_arrow.names:
                    raise InputError(f"{part} has other columns than the part before: name a file")
                for batch in file.iter_batches(max(1, BLOCK_VALUES // max(1, width))):
                    table = arrow.Table.from_batches([batch])
                    for key, _, value in keys:
                        table = table.append_column(key, arrow.repeat(value, len(table)))
                    yield table
        except (arrow.ArrowException, OSError) as error:
            raise InputError(f"{part} is not a whole Parquet file ({error})") from None


def _parts(folder: Path) -> list[Path]:
    """In the order of their numbers: part-10 follows part-9."""
    parts = [
        file
        for file in folder.rglob("*.parquet")
        if file.is_file()
        and not any(own.startswith((".", "_")) for own in file.relative_to(folder).parts)
    ]
    return sorted(parts, key=lambda file: re.sub(r"\d+", lambda own: own[0].zfill(20), str(file)))
