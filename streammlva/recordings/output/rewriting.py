"""A copy of a text, Parquet or EDF file in which only the edited channels differ."""

import codecs
import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streammlva.recordings.edits import Edits, edited, edited_cells
from streammlva.recordings.formats.edf import Records
from streammlva.recordings.formats.parquet import batches_of
from streammlva.recordings.locating import format_of
from streammlva.recordings.output.edf_header import range_for
from streammlva.recordings.output.grid import Grid
from streammlva.recordings.recording import Recording
from streammlva.recordings.tables.table import Table
from streammlva.recordings.text import cells
from streammlva.recordings.text.layout import Field
from streammlva.recordings.text.lines import Lines
from streammlva.recordings.track import Contents

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


def can_rewrite(recording: Recording, out: Path) -> bool:
    """Whether `out` is to be of the same format as the recording's only file."""
    if len(recording.files) > 1:
        return False
    ((name, contents),) = recording.files.items()
    source, suffix = Path(name), out.suffix.lower()
    if format_of(source) == "edf":
        return suffix == f".{Records(source).format.lower()}"
    if not all(track.positions for track in contents.tracks):  # long format
        return False
    if format_of(source) == "text":
        same = suffix == source.suffix.lower() and suffix in _TEXT_SUFFIXES
        return same and contents.lines is not None and contents.format != "BIDS"
    return format_of(source) == "parquet" and suffix == ".parquet"


def rewrite(recording: Recording, edits: Edits, out: Path) -> None:
    ((name, contents),) = recording.files.items()
    if (kind := format_of(Path(name))) == "edf":
        _rewrite_edf(Path(name), recording, edits, out)
    elif kind == "text":
        _rewrite_text(Path(name), contents, edits, out)
    else:
        _rewrite_parquet(Path(name), contents.table, edits, out)


def _rewrite_text(source: Path, contents: Contents, edits: Edits, out: Path) -> None:
    assert contents.lines is not None
    rows, (first, last) = contents.new_rows(), contents.lines["samples"]
    fields = {field.column.number: field for field in rows.layout.fields}

    def changes() -> Iterator[dict[int, float]]:
        for batch in edited_cells(contents.table, edits):
            for values in np.column_stack(list(batch.values())).tolist():
                yield {key: own for key, own in zip(batch, values, strict=True) if own == own}

    with source.open("rb") as file:
        start = file.read(2**16)
    encoding = "utf-8-sig" if start.startswith(codecs.BOM_UTF8) else contents.encoding
    newline = "\r\n" if b"\r\n" in start.replace(b"\0", b"") else "\n"
    lines = (line for batch in Lines(source, contents.encoding) for line in batch)
    pending = changes()
    with out.open("w", encoding=encoding, errors="replace", newline=newline) as text:
        for number, line in enumerate(lines, 1):
            if first <= number <= last and rows.values(line, number) is not None:
                new = [(fields[key], value) for key, value in next(pending).items()]
                line = _with_values(line, rows.layout.shape.separator, new)
            text.write(line + "\n")


def _with_values(line: str, separator: str | None, new: list[tuple[Field, float]]) -> str:
    """The line with these cells' numbers replaced, and its spaces, quotes and remark kept."""
    body = cells.without_remark(line)
    mark = r"\s+" if separator is None else re.escape(separator)
    unquoted = r'(?=(?:[^"]*"[^"]*")*[^"]*$)' * ('"' in body)
    parts = re.split(f"({mark}){unquoted}", body)
    lead = 2 * (separator is None and not parts[0])
    for field, value in new:
        cell, (before, after) = parts[at := lead + 2 * field.at], field.affixes or ("", "")
        text = before + repr(value).replace(".", field.decimal) + after
        if field.decimal == separator and '"' not in cell:
            text = f'"{text}"'
        parts[at] = cell.replace(cell.strip().strip("'\""), text, 1)
    return "".join(parts) + line[len(body) :]


def _rewrite_parquet(source: Path, table: Table, edits: Edits, out: Path) -> None:
    import pyarrow as arrow
    from pyarrow import parquet

    def tables() -> Iterator[Any]:
        numbers = [column.number for column in table.columns]
        pieces = filter(len, batches_of(source)), table.batches(), edited_cells(table, edits)
        for piece, values, changed in zip(*pieces, strict=True):
            described = piece.schema.pandas_metadata or {}
            indices = described.get("index_columns", [])
            places = [at for at, name in enumerate(piece.column_names) if name not in indices]
            for number, new in changed.items():
                field = piece.field(at := places[number - 1])
                if not arrow.types.is_floating(field.type):
                    field = field.with_type(arrow.float64())
                    for own in described.get("columns", []):
                        if own["field_name"] == field.name:
                            own.update(pandas_type="float64", numpy_type="float64", metadata=None)
                own = np.where(np.isnan(new), values[:, numbers.index(number)], new)
                column = arrow.array(own, from_pandas=True).cast(field.type)
                piece = piece.set_column(at, field, column)
            about = {b"pandas": json.dumps(described)} if described else {}
            yield piece.replace_schema_metadata((piece.schema.metadata or {}) | about)

    pieces = tables()
    with parquet.ParquetWriter(out, (first := next(pieces)).schema) as writer:
        writer.write_table(first)
        for piece in pieces:
            writer.write_table(piece.cast(first.schema))


def _rewrite_edf(source: Path, recording: Recording, edits: Edits, out: Path) -> None:
    """Each edited signal takes the finest scale that holds it."""
    shutil.copyfile(source, out)
    result, records = edited(recording, edits), Records(out)
    top = 2 ** (8 * records.sample_bytes - 1) - 1
    for old, track in zip(recording.offsets_s, result.offsets_s, strict=True):
        if old not in edits:
            continue
        grid, per_record = Grid(result, track), round(track.rate_hz * records.duration_s)
        extent, position = grid.extent(), records.header_bytes
        ranges = {at: range_for(extent.lows[at], extent.highs[at]) for at in edits[old].columns}
        with out.open("r+b") as file:
            for at, own in ranges.items():
                records.write_ranges(file, track.positions[at], [*own, f"-{top}", f"{top}"])
            for index, data in records.runs(per_record):
                content = np.frombuffer(bytearray(data), np.uint8).reshape(-1, records.size)
                rows = grid.rows(index, index + len(content) * per_record)
                for at, (low, high) in ranges.items():
                    share = (rows[:, at] - float(low)) / (float(high) - float(low))
                    counts = np.round((2 * share - 1) * top).astype("<i4")
                    stored = counts.view(np.uint8).reshape(-1, 4)[:, : records.sample_bytes]
                    field = records.fields[track.positions[at]][1]
                    content[:, field] = stored.reshape(len(content), -1)
                file.seek(position)
                position += file.write(content.tobytes())
