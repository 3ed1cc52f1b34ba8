"""XDF, as LabRecorder writes it. pyxdf puts the streams on one clock."""

import io
import logging
import re
import struct
import zlib
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from streammlva.errors import InputError, import_extra
from streammlva.recordings.hints import Hints
from streammlva.recordings.tables.table import Column, sliced_table
from streammlva.recordings.tables.tracks import add_tracks
from streammlva.recordings.track import Annotation, Contents, NoSignal, Start

# In samples: a stream with no nominal rate and fewer than this holds markers.
_MIN_IRREGULAR = 500
# From the specification: a footer's tag, and the content of the chunks that reading can resume at.
_FOOTER = 6
_BOUNDARY = bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4")


class _Damage(logging.Handler):
    """pyxdf skips what it cannot read, and tells only its log."""

    found = False

    def emit(self, record: logging.LogRecord) -> None:
        self.found |= record.levelno >= logging.ERROR or "EOF" in record.getMessage()


def read_xdf(path: Path, hints: Hints) -> Contents:
    contents = Contents(format="XDF", tracks=[])
    streams = _load(path, contents)
    names = Counter(_text(stream["info"], "name") for stream in streams)
    signals, events = [], []
    for stream in streams:
        info, count = stream["info"], len(stream["time_stamps"])
        name, rate_hz = _text(info, "name"), float(_text(info, "nominal_srate"))
        name = f"{name}_{info['stream_id']}" if names[name] > 1 or not name else name
        if _text(info, "channel_format") == "string" or count < (2 if rate_hz else _MIN_IRREGULAR):
            contents.notes.append(f"stream {name} holds markers or nothing, and is left out")
            for time_s, row in zip(stream["time_stamps"], stream["time_series"], strict=True):
                events.append((float(time_s), " ".join(map(str, row))))
        else:
            signals.append((name, rate_hz, stream))
    if not signals:
        raise NoSignal(f"{path} holds markers and no signal: give the recording they mark")
    several = len(signals) > 1
    hints = replace(
        hints, time_column="time stamps", one_of_several=hints.one_of_several or several
    )
    for name, rate_hz, stream in signals:
        stamps_s, samples = stream["time_stamps"], stream["time_series"]

        def rows(first: int, end: int, own: tuple[Any, Any] = (stamps_s, samples)) -> np.ndarray:
            return np.column_stack([array[first:end] for array in own])

        columns = [Column(0, "time stamps", clock="elapsed"), *_columns(name, stream)]
        table = sliced_table(f"{path}: {name}", columns, len(stamps_s), rows)
        # Streams stay in step with one another only at the rates that they really had.
        table.rate_hz, table.trust = rate_hz or None, "stamps" if several else "stated"
        for track in add_tracks(contents, table, hints):
            track.group, track.positions = name if several else "", ()
    origin_s = min((track.start or Start()).seconds for track in contents.tracks)
    contents.annotations = lambda: [
        Annotation(time_s - origin_s, label) for time_s, label in events
    ]
    return contents


def _load(path: Path, contents: Contents) -> list[Any]:
    pyxdf = import_extra("pyxdf", "xdf", f"{path} is XDF, which")
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):  # unlike gzip, this gives what a cut file holds
            data = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(data)
    if not data.startswith(b"XDF:"):
        raise InputError(f"{path} does not start as an XDF file does: copy it again")
    data, cut = _whole_chunks(data)
    logger, damage = logging.getLogger("pyxdf"), _Damage()
    logger.addHandler(damage)
    propagates, logger.propagate = logger.propagate, False
    try:
        streams, _ = pyxdf.load_xdf(io.BytesIO(data), dejitter_timestamps=False)
    except (OSError, EOFError, ValueError, KeyError, ParseError, struct.error, zlib.error) as error:
        raise InputError(f"{path} is not a whole XDF file ({error}): copy it again") from None
    finally:
        logger.removeHandler(damage)
        logger.propagate = propagates
    if cut or damage.found:
        contents.warnings.append("cut off or damaged: read the chunks that are whole")
    return list(streams)


def _whole_chunks(data: bytes) -> tuple[bytes, bool]:
    """The file without the chunks that pyxdf fails on, and whether any of them was damaged."""
    kept, at, damaged = [memoryview(data)[:4]], 4, False
    while at < len(data):
        tag_at = at + 1 + data[at]
        end = tag_at + int.from_bytes(data[at + 1 : tag_at], "little")
        if data[at] not in (1, 4, 8) or not tag_at + 2 <= end <= len(data):
            boundary = data.find(_BOUNDARY, at)
            at, damaged = boundary + len(_BOUNDARY) if boundary >= 0 else len(data), True
            continue
        if data[tag_at] != _FOOTER or re.search(rb"<sample_count>\d+<", data[at:end]):
            kept.append(memoryview(data)[at:end])
        at = end
    return b"".join(kept), damaged


def _child(node: Any, name: str) -> Any:
    """pyxdf gives each XML element as a list of its occurrences."""
    return (node.get(name) or [None])[0] if isinstance(node, dict) else None


def _text(node: Any, name: str) -> str:
    return text.strip() if isinstance(text := _child(node, name), str) else ""


def _columns(name: str, stream: Any) -> list[Column]:
    count = stream["time_series"].shape[1]
    described = (_child(_child(stream["info"], "desc"), "channels") or {}).get("channel", [])
    described = described if len(described) == count else [None] * count
    return [
        Column(number, _text(own, "label") or f"{name}_{number}", _text(own, "unit"))
        for number, own in enumerate(described, 1)
    ]
