"""From a path that the user typed to files, and from a file to its format."""

import logging
import re
from pathlib import Path

from streammlva.errors import InputError

log = logging.getLogger(__name__)

STANDARD_INPUT = Path("-")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz")
# Written by phone apps and wristbands beside their sensors' files.
_NOT_SENSORS = {
    *("metadata", "studymetadata", "annotation", "annotations", "readme", "license"),
    *("info", "tags", "ibi"),
}
# BIDS keeps these tables beside a recording.
_DESCRIPTION = re.compile(r".+_(events|channels|electrodes|optodes|scans|sessions|beh)\.tsv")
_COMPANION = re.compile(r".*_(physio|stim)\.tsv\.gz")
_PARQUET_PART = re.compile(
    r"((part|chunk)[-_.]?|data_)\d.*\.parquet|[\da-f]{32}-\d+\.parquet|.+=.*"
)
# miniSEED 2 has no suffix of its own. A record starts with its number, quality, source and year.
_MINISEED = re.compile(rb"[\d \0]{6}[DRQM][ \0][\w ]{12}(\x07.|.\x07)", re.DOTALL)
# More files than this in a folder are a data set, and not the sensors of one recording.
_MAX_FILES = 16
_FORMAT_BY_START = {
    b"\xffBIOSEMI": "edf",
    b"\x93NUMPY": "numpy",
    b"MATLAB": "matlab",
    b"XDF:": "xdf",
    b"PAR1\x15": "parquet",
}
_FORMAT_BY_SUFFIX = {
    **{".edf": "edf", ".bdf": "edf", ".hea": "wfdb", ".mat": "matlab"},
    **{".npy": "numpy", ".npz": "numpy", ".xdf": "xdf", ".xdfz": "xdf"},
}
# In a folder that holds the formats above, these are more often copies, notes or a sound track.
_OTHER_FORMAT_BY_SUFFIX = {
    **dict.fromkeys([".vhdr", ".fif", ".fif.gz", ".set", ".gdf", ".snirf"], "mne"),
    **dict.fromkeys([".mseed", ".miniseed", ".msd", ".sac"], "seismic"),
    **{".ppd": "ppd", ".nirs": "matlab"},
    **dict.fromkeys([".xlsx", ".xlsm", ".xls", ".ods"], "spreadsheet"),
    **{".acq": "biopac", ".parquet": "parquet", ".wav": "wav", ".lvm": "text", ".trc": "text"},
}
_HEADER_BY_SUFFIX = {
    ".eeg": ".vhdr",
    ".dat": ".vhdr",
    ".seg": ".vhdr",
    ".vmrk": ".vhdr",
    ".fdt": ".set",
}
_EXPORT = "is in a format that is not read: export it as EDF or CSV"
_ADVICE_BY_SUFFIX = {
    ".numbers": "is a spreadsheet that is not read: save the sheet as CSV",
    **dict.fromkeys([".zip", ".tar", ".tgz", ".7z", ".rar"], "is an archive: unpack it first"),
    **dict.fromkeys([".json", ".jsonl", ".xml", ".h5", ".hdf5"], _EXPORT),
}


def is_pipe(path: Path) -> bool:
    """Whether the path can be read only once, as its data comes."""
    return path == STANDARD_INPUT or path.is_fifo() or path.is_char_device()


def name_of(path: Path) -> str:
    return "standard input" if path == STANDARD_INPUT else str(path)


def files_of(path: Path) -> list[Path]:
    """The files that a path stands for; a WFDB record's is its header."""
    if is_pipe(path):
        return [path]
    if path.is_dir():
        return [path] if _is_parquet_set(path) else _folder(path)
    if path.is_file():
        return [_header_naming(path) or path]
    if (header := path.with_name(f"{path.name}.hea")).is_file():
        return [header]
    raise InputError(f"{path}: no such file or folder; check the path")


def format_of(path: Path) -> str:
    """Go by what the file starts with, then by its name."""
    if is_pipe(path):
        return "text"
    if path.is_dir():
        return "parquet"
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise InputError(f"{path} is empty: record or copy it again")
    for suffix, kind in _OTHER_FORMAT_BY_SUFFIX.items():
        if path.name.lower().endswith(suffix):
            # Some programs give their text exports a spreadsheet's suffix.
            is_text = kind == "spreadsheet" and not start.startswith((b"PK", b"\xd0\xcf"))
            return "text" if is_text else kind
    for magic, kind in _FORMAT_BY_START.items():
        if start.startswith(magic):
            return kind
    if start.startswith(b"0       ") and start[252:].strip().isdigit() and b"\n" not in start:
        return "edf"
    if _MINISEED.match(start):
        return "seismic"
    if advice := _ADVICE_BY_SUFFIX.get(path.suffix.lower()):
        raise InputError(f"{path} {advice}")
    return _FORMAT_BY_SUFFIX.get(path.suffix.lower(), "text")


def _is_parquet_set(folder: Path) -> bool:
    names = [own.name for own in folder.iterdir() if not own.name.startswith((".", "_"))]
    parted = folder.suffix == ".parquet" or all(map(_PARQUET_PART.fullmatch, names))
    return parted and any(folder.rglob("*.parquet"))


def _header_naming(path: Path) -> Path | None:
    """The header of which this is a signal file."""
    suffix = _HEADER_BY_SUFFIX.get(path.suffix.lower())
    if suffix and path.with_suffix(suffix).is_file():
        return path.with_suffix(suffix)
    if path.suffix.lower() == ".hea":
        return None
    # A record with several signal files may name them record_a.dat and record_b.dat.
    for stem in (path.stem, path.stem.rpartition("_")[0]):
        if stem and (header := path.with_name(f"{stem}.hea")).is_file():
            lines = header.read_text(errors="replace").splitlines()[1:]
            if any(Path(line.split()[0]).name == path.name for line in lines if line.strip()):
                return header
    return None


def _folder(folder: Path) -> list[Path]:
    entries = sorted(file for file in folder.iterdir() if file.is_file())
    usual = (*_TEXT_SUFFIXES, *_FORMAT_BY_SUFFIX)
    files = [
        file
        for file in entries
        if file.name.lower().endswith((*usual, *_OTHER_FORMAT_BY_SUFFIX))
        and not file.name.startswith((".", "~$"))
        and file.stem.casefold() not in _NOT_SENSORS
        and not _DESCRIPTION.fullmatch(file.name)
        and file.stat().st_size
        and not _header_naming(file)
    ]
    main = [file for file in files if file.name.lower().endswith(usual)]
    if all(_COMPANION.fullmatch(file.name) for file in main):
        main = [file for file in files if file not in main]
    if main:
        for file in sorted(set(files) - set(main)):
            log.warning("left out: %s; add it by --with if it is a sensor", file)
        files = main
    files = sorted(set(files) - _segments_among(files))
    if not files:
        raise InputError(f"{folder} holds no recording: name a file, or the folder it is in")
    if len(files) > _MAX_FILES:
        raise InputError(
            f"{folder} holds {len(files)} recordings, too many to be the sensors of one: "
            "name a file, and add others recorded with it by --with"
        )
    return files


def _segments_among(files: list[Path]) -> set[Path]:
    """The headers of segments, which their multi-segment WFDB record's own header lists."""
    segments = set()
    for header in (file for file in files if file.suffix == ".hea"):
        lines = header.read_text(errors="replace").splitlines()
        names = [line.split()[0] for line in lines if line.strip() and not line.startswith("#")]
        if names and re.search(r"/\d+$", names[0]):
            segments |= {header.parent / f"{name}.hea" for name in names[1:]}
    return segments
