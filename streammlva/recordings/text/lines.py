"""From bytes to lines: compression, encoding and line ends."""

import codecs
import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from streammlva.errors import InputError, option
from streammlva.recordings.limits import MAX_LINE_CHARACTERS
from streammlva.recordings.locating import STANDARD_INPUT, is_pipe, name_of

_READ_BYTES = 2**18
# Longest first: UTF-32's mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
FALLBACK_ENCODING = "cp1252"
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Byte-order marks of joined files, DOS's end of file, and the padding of a logger's last block.
_IGNORED_CHARACTERS = ("\ufeff", "\x1a", "\0")
_ARROW = re.compile(r"^([\d:.]+) -> ")
_SEQUENCE = re.compile(r"[(\[]([-+\d.,enaif ]+)[)\]]\s*")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"[^"]*$')


class Lines:
    """A file's or a pipe's lines, in batches; a pipe's as soon as they are whole.

    Attributes:
        encoding: The one in use, once reading has begun.
    """

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path = path
        self.encoding = encoding

    def __iter__(self) -> Iterator[list[str]]:
        decoder = None
        unended: list[str] = []
        for data in self._pieces():
            if decoder is None:
                self.encoding = self.encoding or self._encoding_of(data)
                own = codecs.getincrementaldecoder(self.encoding)("replace")
                decoder = io.IncrementalNewlineDecoder(own, translate=True)
            try:
                text = decoder.decode(data, final=not data)
            except UnicodeError:  # UTF-16 with no mark of its byte order
                raise InputError(
                    f"{name_of(self._path)} is not {self.encoding}: leave out {option('encoding')}"
                ) from None
            for character in _IGNORED_CHARACTERS:
                text = text.replace(character, "")
            first, *lines = text.split("\n")
            unended.append(first)
            if sum(map(len, unended)) >= MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{name_of(self._path)} has a line at or over the limit of "
                    f"{MAX_LINE_CHARACTERS // 10**6} MB: give one sample a line"
                )
            if lines:
                yield _without_wrapping(["".join(unended), *lines[:-1]])
                unended = lines[-1:]
        if rest := "".join(unended):
            yield _without_wrapping([rest])

    def _pieces(self) -> Iterator[bytes]:
        """Ends with an empty one."""
        with self._open() as file:
            try:
                data = file.read(4) + file.read1(_READ_BYTES)  # enough for any byte-order mark
                while data:
                    yield data
                    data = file.read1(_READ_BYTES)
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise InputError(f"{self._path} is damaged ({error}): copy it again") from None
        yield b""

    def _open(self) -> Any:
        if self._path == STANDARD_INPUT:
            return nullcontext(sys.stdin.buffer)
        if not is_pipe(self._path):
            with self._path.open("rb") as file:
                if file.read(2) == b"\x1f\x8b":
                    return gzip.open(self._path)
        return self._path.open("rb")

    def _encoding_of(self, start: bytes) -> str:
        for mark, encoding in _BYTE_ORDER_MARKS:
            if start.startswith(mark):
                return encoding
        for zeros, others, order in (
            (start[1::2], start[::2], "le"),
            (start[::2], start[1::2], "be"),
        ):
            if zeros.count(0) > 0.8 * len(zeros) and not _CONTROL.search(others[:256]):
                return f"utf-16-{order}"
        # A serial port may start with a few bytes of noise.
        start = start.rstrip(b"\0") or start
        if len(_CONTROL.findall(start)) > max(8 * is_pipe(self._path), 0.02 * len(start)):
            raise InputError(
                f"{name_of(self._path)} is neither text nor a known format: export it as EDF or "
                "CSV; a WFDB record needs its .hea"
            )
        text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
        faults = text.count("\ufffd")
        sound = len(text) - len(text.encode("ascii", "ignore")) - faults
        return FALLBACK_ENCODING if faults > sound else "utf-8"


def _without_wrapping(lines: list[str]) -> list[str]:
    """Take off what a serial monitor or Python's print puts around a row."""
    text = "".join(lines)
    if " -> " in text:
        lines = [_ARROW.sub(_separator_for_arrow, line) for line in lines]
    if "[" in text or "(" in text:
        lines = [found[1] if (found := _SEQUENCE.fullmatch(line)) else line for line in lines]
    return _rejoined(lines) if '"' in text else lines


def _separator_for_arrow(found: re.Match[str]) -> str:
    return found[1] + next((mark for mark in "\t;," if mark in found.string), " ")


def _rejoined(lines: list[str]) -> list[str]:
    """Join the lines of a quoted cell; blank lines keep the numbering of the rest."""
    for at, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            for end in range(at + 2, min(at + 16, len(lines)) + 1):
                if (joined := " ".join(lines[at:end])).count('"') % 2 == 0:
                    lines[at:end] = [joined, *[""] * (end - at - 1)]
                    break
    return lines
