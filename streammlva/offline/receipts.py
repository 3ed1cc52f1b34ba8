"""Proof that a subfolder holds the whole result of this recording with these settings."""

import hashlib
import io
import zipfile
from importlib.metadata import version
from pathlib import Path

import msgspec

from streammlva.offline.replaying import Replay
from streammlva.offline.summary import Summary
from streammlva.recordings.output.writer import EVENTS, FILES

NAME = ".receipt.json"


class _Receipt(msgspec.Struct):
    key: str
    sizes: dict[str, int]
    summary: Summary


def method_digest(replay: Replay) -> str:
    """Changes with anything but the recording that could change the results."""
    contents = []
    if replay.model:
        saved = io.BytesIO()
        replay.model.save(saved)
        with zipfile.ZipFile(saved) as archive:  # its own bytes hold the time of writing
            contents = [(entry.filename, entry.CRC) for entry in archive.infolist()]
    outputs = replay.report, replay.annotations, replay.residual
    return _digest(version("streammlva"), replay.settings, replay.open_source, outputs, contents)


def key(method: str, recording: Path) -> str:
    """A digest of the method, and of the sizes and modification times of the files."""
    try:
        files = [(file.name, file.stat()) for file in _files(recording)]
    except OSError:
        return ""
    return _digest(method, [(name, stat.st_size, stat.st_mtime_ns) for name, stat in files])


def write(folder: Path, key: str, summary: Summary) -> None:
    """FileNotFoundError if the folder holds no results."""
    (folder / EVENTS).stat()
    (folder / NAME).write_bytes(msgspec.json.encode(_Receipt(key, _sizes(folder), summary)))


def read(folder: Path, key: str) -> Summary | None:
    try:
        receipt = msgspec.json.decode((folder / NAME).read_bytes(), type=_Receipt)
    except (OSError, msgspec.DecodeError):
        return None
    whole = key and receipt.key == key and receipt.sizes == _sizes(folder)
    return receipt.summary if whole else None


def _files(recording: Path) -> list[Path]:
    if recording.is_dir():
        return sorted(file for file in recording.rglob("*") if file.is_file())
    if recording.suffix != ".hea":  # BrainVision and EEGLAB keep their samples beside the header
        beside = [recording.with_suffix(suffix) for suffix in (".eeg", ".fdt")]
        return [recording, *filter(Path.is_file, beside)]
    # Each line of a WFDB header starts with the name of a signal file or of a segment.
    lines = recording.read_text(errors="replace").splitlines()
    names = sorted({line.split()[0] for line in lines if line.split()})
    named = [recording.parent / f"{name}{suffix}" for name in names for suffix in ("", ".dat")]
    return [recording, *filter(Path.is_file, named)]


def _sizes(folder: Path) -> dict[str, int]:
    return {name: (folder / name).stat().st_size for name in FILES if (folder / name).exists()}


def _digest(*values: object) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()
