"""Files of checksummed records, of which a crash can damage only the last."""

import re
import struct
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

from streammlva.errors import InputError

# Version 2 added markers, and 3 the cleaners. Every earlier version is read too.
VERSION = 3
_FRAME = struct.Struct("<II")
_SLUG_CHARACTERS = 40
_Record = TypeVar("_Record")


def header(magic: bytes) -> bytes:
    return magic + bytes([VERSION])


def pack(record: msgspec.Struct) -> bytes:
    payload = msgspec.msgpack.encode(record)
    return _FRAME.pack(len(payload), zlib.crc32(payload)) + payload


class Damaged(Exception):
    """The file goes on after its last whole record."""


def read(path: Path, magic: bytes, decoder: msgspec.msgpack.Decoder[_Record]) -> Iterator[_Record]:
    """The records in order; then `Torn`, unless the file ends with a whole one."""
    with path.open("rb") as file:
        left = path.stat().st_size - len(header(magic))
        start = file.read(len(header(magic)))
        if left < 0 or not any(start):
            raise Damaged
        if not start.startswith(magic):
            raise InputError(f"{path} was not written by `streammlva monitor`: move it away")
        if not 1 <= start[-1] <= VERSION:
            raise InputError(
                f"{path} has format {start[-1]}, and this version reads up to {VERSION}: "
                "upgrade streammlva"
            )
        while left:
            if left < _FRAME.size:
                raise Damaged
            length, checksum = _FRAME.unpack(file.read(_FRAME.size))
            left -= _FRAME.size + length
            if left < 0 or not length or zlib.crc32(payload := file.read(length)) != checksum:
                raise Damaged
            try:
                yield decoder.decode(payload)
            except msgspec.DecodeError as error:
                raise InputError(
                    f"{path} holds a record that this version cannot read ({error}): "
                    "upgrade streammlva"
                ) from None


def slug(name: str) -> str:
    """A short form of a name that is safe in a path. Different names may share one."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9_]+", "-", plain)[:_SLUG_CHARACTERS].strip("-") or "stream"
