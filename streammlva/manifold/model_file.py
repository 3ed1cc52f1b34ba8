"""Model files: named arrays in a zip archive (NumPy's .npz) with a format version. No pickle."""

import os
import secrets
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np

from streammlva.errors import InputError

FORMAT_VERSION = 4
_VERSION_KEY = "streammlva_format"
# Models are stored uncompressed. One that was zipped again grows by less than this plus 4 times.
_MAX_INFLATION_BYTES = 10**8
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    SyntaxError,
    EOFError,
    MemoryError,
    OSError,
    RuntimeError,
    ValueError,
)

File = str | os.PathLike[str] | IO[bytes]


def write_arrays(file: File, arrays: Mapping[str, np.ndarray]) -> None:
    """Write the arrays. A path holds either its old content or all of the new, never a part."""
    if not isinstance(file, str | os.PathLike):
        _write(file, arrays)
        return
    path = Path(file)
    partial = path.parent / f".{secrets.token_hex(8)}.partial"
    try:
        stream = partial.open("xb")
        try:
            with stream:
                _write(stream, arrays)
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write the model to {path} ({error.strerror}): choose another path"
        ) from error


def read_arrays(file: File) -> dict[str, np.ndarray]:
    """Read what `write_arrays` wrote; InputError for a missing, damaged or newer file."""
    if not isinstance(file, str | os.PathLike):
        return _read(file, "the data")
    try:
        stream = Path(file).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(
            f"cannot read the model {os.fspath(file)} ({error.strerror}): check the path"
        ) from error
    with stream:
        return _read(stream, os.fspath(file))


def _write(stream: IO[bytes], arrays: Mapping[str, np.ndarray]) -> None:
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in {**arrays, _VERSION_KEY: np.array(FORMAT_VERSION)}.items():
            # ZipInfo's default date is fixed, so equal models give equal files.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _read(stream: IO[bytes], name: str) -> dict[str, np.ndarray]:
    refusal = f"{name} is damaged or is not a streammlva model: fit the model again"
    try:
        with zipfile.ZipFile(stream) as archive:
            inflated = sum(member.file_size for member in archive.infolist())
            if inflated > _MAX_INFLATION_BYTES + 4 * stream.seek(0, os.SEEK_END):
                raise InputError(
                    f"{name} inflates to {inflated / 1e6:,.0f} MB, which no model of its size "
                    "does: fit the model again"
                )
            # The version comes first: a newer format may hold members that this one cannot read.
            version = _read_member(archive, f"{_VERSION_KEY}.npy").item()
            if version in range(1, FORMAT_VERSION + 1):
                return {
                    member.removesuffix(".npy"): _read_member(archive, member)
                    for member in archive.namelist()
                    if member != f"{_VERSION_KEY}.npy"
                }
    except InputError:
        raise
    except (KeyError, *_DAMAGE) as error:
        raise InputError(refusal) from error
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{name} has model format {version}, newer than this version reads "
            f"({FORMAT_VERSION}): upgrade streammlva"
        )
    raise InputError(refusal)


def _read_member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        # The checksum is only compared at the member's end.
        if member.read(1):
            raise ValueError(f"{name} is longer than its header says")
    return array
