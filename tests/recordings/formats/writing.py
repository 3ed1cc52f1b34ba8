"""Writes EDF, WFDB, XDF, GDF and AcqKnowledge files and workbooks for the tests to read."""

import datetime
import struct

import edfio
import numpy as np
import openpyxl


def save_workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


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


def xdf_chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def save_xdf(path, streams):
    """`streams` holds (name, nominal rate, stamps, samples)."""
    data = b"XDF:" + xdf_chunk(1, b"<info><version>1.0</version></info>")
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
        data += xdf_chunk(2, identity + header.encode())
        for rows in np.array_split(np.c_[stamps_s, samples], 10):
            packed = b"".join(b"\x08" + row.tobytes() for row in rows)
            data += xdf_chunk(3, identity + struct.pack("<BI", 4, len(rows)) + packed)
    path.write_bytes(data)
    return path


def save_gdf(path, names, rate_hz, counts):
    """Version 1, with records of one second, and int16 counts of one microvolt."""
    width = len(names)
    fixed = b"GDF 1.25" + b"X X".ljust(80) + b" " * 80 + b"2024050110000000"
    fixed += struct.pack("<q44xqIII", 256 * (width + 1), len(counts) // rate_hz, 1, 1, width)
    ranges = [struct.pack(kind, end) for kind in ("<d", "<q") for end in (-32768, 32767)]
    fields = [b" " * 80, b"uV".ljust(8), *ranges, b" " * 80]
    fields += [struct.pack("<i", rate_hz), struct.pack("<i", 3), bytes(32)]
    header = b"".join(name.encode().ljust(16) for name in names)
    header += b"".join(field * width for field in fields)
    records = counts.astype("<i2").reshape(-1, rate_hz, width).transpose(0, 2, 1)
    path.write_bytes(fixed + header + records.tobytes() + b"\x01" + bytes(7))
    return path


def save_acq(path, period_ms, fast, slow):
    """Version 3.7, with int16 counts of 0.5 mV; `slow` has half the rate of `fast`."""
    data = struct.pack("<hiihhhd", 0, 38, 2000, 2, 0, 0, period_ms).ljust(2000, b"\0")
    for number, (name, counts) in enumerate([(b"ECG", fast), (b"Belt", slow)]):
        channel = struct.pack("<ih40s22x20sidd", 252, number, name, b"mV", len(counts), 0.5, 1.0)
        data += channel.ljust(250, b"\0") + struct.pack("<h", number + 1)
    data += struct.pack("<6h", 4, 0, 2, 2, 2, 2)
    data += np.c_[fast[::2], slow, fast[1::2]].astype("<i2").tobytes()
    path.write_bytes(data + bytes(8) + b"\x44\x33\x22\x11" + bytes(6))
    return path
