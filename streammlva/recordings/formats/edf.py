"""EDF, EDF+, BDF and BDF+.

edfio decodes the samples, a few records at a time: given the path it would map or load the whole
file, and it does not tell when each record of a discontinuous file starts.
"""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from datetime import UTC
from functools import partial
from itertools import product
from pathlib import Path
from typing import IO, Any

import edfio
import numpy as np

from streammlva.errors import InputError
from streammlva.recordings.hints import Hints
from streammlva.recordings.marks import is_join
from streammlva.recordings.tables.roles import is_auxiliary
from streammlva.recordings.track import (
    BLOCK_VALUES,
    Annotation,
    Block,
    Contents,
    Gaps,
    NoSignal,
    Start,
    Track,
)

# Offsets in the fixed header, and the bytes that it and each signal add to the header.
_HEADER_SIZE, _VARIANT, _RECORD_COUNT = slice(184, 192), slice(192, 197), slice(236, 244)
_RECORD_DURATION, _SIGNAL_COUNT = slice(244, 252), slice(252, 256)
_PART_BYTES = 256
# Bytes of header per signal that come before its label, its ranges and its samples per record.
_LABEL_BYTES, _RANGES_FROM, _RANGES_TO, _LENGTHS_FROM = 16, 104, 136, 216
_ANNOTATION = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?)?)?\x14([^\0]*)")
_ONSET = re.compile(rb"([+-]\d+(?:\.\d*)?)\x14")


class Records:
    """A file's data records, and where each signal lies in one.

    Attributes:
        fields: Of each signal but the annotations: its place in the header, and in a record.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            fixed = file.read(_PART_BYTES)
            self.format = "BDF" if fixed.startswith(b"\xff") else "EDF"
            header = bytearray(fixed[:8] + fixed[8:].replace(b"\0", b" "))
            signals = int(header[_SIGNAL_COUNT])
            header += file.read(_PART_BYTES * max(signals, 0)).replace(b"\0", b" ")
        if len(header) != _PART_BYTES * (signals + 1):
            raise ValueError("it ends within its header")
        # Some exporters write numbers in their own locale, or miscount the header.
        ranges = slice(_PART_BYTES + _RANGES_FROM * signals, _PART_BYTES + _RANGES_TO * signals)
        for numbers in (_RECORD_DURATION, ranges):
            header[numbers] = header[numbers].replace(b",", b".")
        header[_HEADER_SIZE] = b"%-8d" % len(header)
        self._header = header
        self.duration_s = float(header[_RECORD_DURATION])
        if not 0 <= self.duration_s < math.inf:
            raise ValueError(f"its records last {self.duration_s} s")
        self.stated_count = int(header[_RECORD_COUNT])
        self.variant = header[_VARIANT].decode("latin-1")

        self.header_bytes = len(header)
        self.sample_bytes = 3 if self.format == "BDF" else 2
        lengths = header[_PART_BYTES + _LENGTHS_FROM * signals :]
        self.size = 0
        self._annotation_fields: list[slice] = []
        self.fields: list[tuple[int, slice]] = []
        for signal in range(signals):
            size = self.sample_bytes * int(lengths[8 * signal : 8 * signal + 8])
            if size < 0:
                raise ValueError("a signal has fewer than no samples")
            label = header[_PART_BYTES + _LABEL_BYTES * signal :][:_LABEL_BYTES]
            if label.rstrip().endswith(b"DF Annotations"):
                self._annotation_fields.append(slice(self.size, self.size + size))
            else:
                self.fields.append((signal, slice(self.size, self.size + size)))
            self.size += size
        if self.size <= 0:
            raise ValueError("its records are empty")
        self._timekeeping = [*self._annotation_fields, slice(0)][0]
        self.data_bytes = path.stat().st_size - len(header)
        self.count = self.data_bytes // self.size
        # A count of 0 or -1 was never filled in. Past any other, only an onset proves a record.
        if 0 < self.stated_count < self.count:
            with path.open("rb") as file:
                file.seek(len(header) + (self.count - 1) * self.size)
                if self.onsets_s(file.read(self.size)) == [None]:
                    self.count = self.stated_count

    def decode(self, data: bytes) -> Any:
        header = self._header.copy()
        header[_RECORD_COUNT] = b"%-8d" % (len(data) // self.size)
        read = edfio.read_bdf if self.format == "BDF" else edfio.read_edf
        return read(bytes(header) + data, header_encoding="latin-1")

    def write_ranges(self, file: IO[bytes], signal: int, texts: Sequence[str]) -> None:
        """Set a signal's physical minimum and maximum, then its digital ones."""
        count = self.header_bytes // _PART_BYTES - 1
        for number, text in enumerate(texts):
            file.seek(
                _PART_BYTES + (_RANGES_FROM + 8 * number) * count + 8 * self.fields[signal][0]
            )
            file.write(text.encode().ljust(8))

    def batches(self) -> Iterator[bytes]:
        per_batch = max(1, BLOCK_VALUES // self.size)
        with self.path.open("rb") as file:
            file.seek(len(self._header))
            for first in range(0, self.count, per_batch):
                yield file.read(self.size * min(per_batch, self.count - first))

    def onsets_s(self, data: bytes) -> list[float | None]:
        """When each record starts, where it says so."""
        fields = (memoryview(data)[at:][self._timekeeping] for at in range(0, len(data), self.size))
        return [float(found[1]) if found else None for found in map(_ONSET.match, fields)]

    def annotations(self) -> list[Annotation]:
        """Those of EDF+. MNE writes `text@@label` for one of a single channel."""
        found, origin_s = [], None
        for data in self.batches() if self._annotation_fields else ():
            origin_s = (self.onsets_s(data)[0] or 0.0) if origin_s is None else origin_s
            for at, field in product(range(0, len(data), self.size), self._annotation_fields):
                for onset, duration, texts in _ANNOTATION.findall(memoryview(data)[at:][field]):
                    time_s, duration_s = float(onset) - origin_s, float(duration or 0)
                    for text in filter(None, texts.decode(errors="replace").split("\x14")):
                        label, *channels = text.split("@@")
                        joins = is_join(label, time_s)
                        found.append(Annotation(time_s, label, duration_s, (*channels,), joins))
        return found

    def runs(self, per_record: int) -> Iterator[tuple[int, bytes]]:
        """Unbroken runs of records, each with the index of its first sample."""
        index, origin_s = 0, None
        for data in self.batches():
            run_at, run_index = 0, index
            for record, onset_s in enumerate(self.onsets_s(data)):
                if onset_s is not None and self.variant.endswith("+D"):
                    origin_s = onset_s if origin_s is None else origin_s
                    stated = (onset_s - origin_s) * per_record / self.duration_s
                    if stated < index - per_record / 2 - 1:
                        raise InputError(
                            f"{self.path}: a record starts at {onset_s:g} s, before the one "
                            "ahead of it ends: export the file again"
                        )
                    # Onsets are rounded as they are written: under a sample is no gap.
                    if stated > index + 0.75:
                        if record > run_at:
                            yield run_index, data[run_at * self.size : record * self.size]
                        run_at, run_index = record, round(stated)
                        index = run_index
                index += per_record
            yield run_index, data[run_at * self.size :]


def read_edf(path: Path, hints: Hints) -> Contents:
    try:
        records = Records(path)
        signals = records.decode(b"").signals
        ranges = [(s.digital_max - s.digital_min, s.physical_max - s.physical_min) for s in signals]
    # The last two are edfio's answers to no signals, and to records of no duration.
    except (ValueError, IndexError, UnboundLocalError) as error:
        raise InputError(f"{path} has a damaged EDF header ({error}): export it again") from None
    if not signals or records.duration_s <= 0:
        raise NoSignal(f"{path} holds annotations and no signal: give the recording they mark")

    plus = records.variant.startswith(("EDF+", "BDF+"))
    contents = Contents(format=records.variant if plus else records.format, tracks=[])
    contents.annotations = records.annotations
    contents.warnings += _count_warnings(records)
    if uncalibrated := [s.label for s, spans in zip(signals, ranges, strict=True) if 0 in spans]:
        contents.warnings.append(f"no calibration for {', '.join(uncalibrated)}: values are raw")

    start = _start(records)
    for per_record in dict.fromkeys(s.samples_per_data_record for s in signals):
        if per_record <= 0:
            continue
        members = [i for i, s in enumerate(signals) if s.samples_per_data_record == per_record]
        labels = [_text(signals[i].label) for i in members]
        length, gaps = _extent(records, per_record)
        track = Track(
            labels=labels,
            units=[_text(signals[i].physical_dimension) for i in members],
            rate_hz=float(f"{per_record / records.duration_s:.12g}"),
            length=length,
            read=partial(_blocks, records, per_record, members),
            start=start,
            gaps=gaps,
            auxiliary=frozenset(i for i, label in enumerate(labels) if is_auxiliary(label)),
            positions=members,
        )
        contents.tracks.append(track)
    return contents


def _count_warnings(records: Records) -> list[str]:
    """Warn if the file holds another number of records than its header states."""
    if records.count == 0:
        raise InputError(f"{records.path} ends before its first whole record: copy it again")
    if records.stated_count > records.count:
        return [f"cut off: read {records.count} whole records of {records.stated_count}"]
    if 0 < records.stated_count < records.count:
        return [f"the header counts {records.stated_count} records; read all {records.count}"]
    if spare := records.data_bytes - records.count * records.size:
        if records.stated_count == records.count:
            return [f"left out {spare} bytes after the {records.count} records that it states"]
        return [f"cut off within a record: read the {records.count} whole ones"]
    return []


def _start(records: Records) -> Start | None:
    first = records.decode(next(records.batches())[: records.size])
    try:
        with warnings.catch_warnings(action="ignore"):  # the header's two dates may differ
            return Start(first.startdatetime.replace(tzinfo=UTC).timestamp(), "date")
    except (ValueError, IndexError):  # anonymised, or not a date
        return None


def _extent(records: Records, per_record: int) -> tuple[int, Gaps]:
    gaps, end = Gaps(), 0
    if not records.variant.endswith("+D"):
        return records.count * per_record, gaps
    for index, data in records.runs(per_record):
        gaps.add(end, index - end)
        end = index + len(data) // records.size * per_record
    return end, gaps


def _blocks(
    records: Records, per_record: int, members: list[int], columns: Sequence[int]
) -> Iterator[Block]:
    for index, data in records.runs(per_record):
        signals = records.decode(data).signals
        with warnings.catch_warnings(action="ignore"):  # no calibration: said on opening
            samples = np.column_stack([signals[members[column]].data for column in columns])
        yield Block(index, samples)


def _text(field: str) -> str:
    """Headers should be ASCII, and in practice are UTF-8 or Latin-1."""
    try:
        return field.encode("latin-1").decode().strip()
    except UnicodeDecodeError:
        return field.strip()
