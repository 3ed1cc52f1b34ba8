"""Writes EDF, WFDB and XDF files for the tests to read."""

import datetime
import struct

import edfio
import numpy as np


def save_edf(path, signals, record_s=1.0, start=datetime.time(10), annotated=False):
    """`signals` holds (label, rate, samples); returns the values as stored."""
    edf = edfio.Edf(
        [
            edfio.EdfSignal(own, hz, label=label, physical_dimension="uV")
            for label, hz, own in signals
        ],
        data_record_duration=record_s,
        recording=edfio.Recording(startdate=datetime.date(2024, 5, 1)),
        starttime=start,
        annotations=[edfio.EdfAnnotation(0, None, "start")] if annotated else None,
    )
    edf.write(path)
    return [own.data for own in edf.signals]


def make_discontinuous(path, onsets_s):
    """Give the one-second records of an EDF+C file other onsets, of as many digits."""
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D", 1)
    for record, onset_s in reversed(list(enumerate(onsets_s))):
        data = data.replace(b"+%d\x14\x14" % record, b"+%d\x14\x14" % onset_s, 1)
    path.write_bytes(data)


def save_wfdb(folder, name, samples, names=("a", "b")):
    (samples * 10000).round().astype("<i4").tofile(folder / f"{name}.dat")
    signals = "".join(f"{name}.dat 32 10000/mV 32 0 0 0 0 {own}\n" for own in names)
    (folder / f"{name}.hea").write_text(f"{name} {len(names)} 100 {len(samples)}\n{signals}")
    return folder / f"{name}.hea"


def save_xdf(path, streams):
    """`streams` holds (name, nominal rate, stamps, samples)."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    data = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (name, rate_hz, stamps_s, samples) in enumerate(streams, 1):
        identity, count = struct.pack("<I", number), samples.shape[1]
        labels = "".join(
            f"<channel><label>c{i}</label><unit>uV</unit></channel>" for i in range(count)
        )
        header = (
            f"<info><name>{name}</name><channel_count>{count}</channel_count>"
            f"<nominal_srate>{rate_hz}</nominal_srate><channel_format>double64</channel_format>"
            f"<desc><channels>{labels}</channels></desc></info>"
        )
        data += chunk(2, identity + header.encode())
        for rows in np.array_split(np.c_[stamps_s, samples], 10):
            packed = b"".join(b"\x08" + row.tobytes() for row in rows)
            data += chunk(3, identity + struct.pack("<BI", 4, len(rows)) + packed)
    path.write_bytes(data)
    return path
