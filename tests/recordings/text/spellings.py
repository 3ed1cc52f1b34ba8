"""One small table, as people, spreadsheets and programs save it."""

import codecs
import gzip
import re
from datetime import datetime, timedelta

RATE_HZ = 250
# Three seconds before a new month, so that every clock and date has to roll over.
START = datetime(2024, 1, 31, 23, 59, 57)


def text(samples, head="time,chest,belly", stamp=lambda s: f"{s:.3f}", cell="{:.4f}".format):
    rows = [",".join([stamp(i / RATE_HZ), *map(cell, row)]) for i, row in enumerate(samples)]
    return "\n".join([head, *rows, ""])


def _edited(edit):
    return lambda samples: edit(text(samples))


def _dated(pattern):
    def stamp(seconds):
        moment = START + timedelta(seconds=seconds)
        return moment.strftime(pattern.replace("%L", f"{moment.microsecond // 1000:03}"))

    return stamp


def _with(**options):
    return lambda samples: text(samples, **options)


def _inserted(line):
    return _edited(lambda t: t.replace("\n0.400,", f"\n{line}\n0.400,"))


def _european(table, separator=";"):
    return table.replace(",", separator).replace(".", ",")


def _quoted(table):
    return re.sub(r"[^;\n]+", r'"\g<0>"', table).replace(";", ",")


def _past_a_change_of_zone(seconds):
    ahead = seconds >= 1
    return f"{START + timedelta(hours=ahead, seconds=seconds)}+0{1 + ahead}:00"


SPELLINGS = {
    "utf-8 mark": _edited(lambda t: t.encode("utf-8-sig")),
    "utf-16": _edited(lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16")),
    "utf-16-be mark": _edited(lambda t: codecs.BOM_UTF16_BE + t.encode("utf-16-be")),
    "utf-16-le bare": _edited(lambda t: t.encode("utf-16-le")),
    "utf-16-be bare": _edited(lambda t: t.encode("utf-16-be")),
    "utf-32": _edited(lambda t: t.encode("utf-32")),
    "cp1252": _edited(lambda t: t.replace("chest", "chest (µV)").encode("cp1252")),
    "gzip": _edited(lambda t: gzip.compress(t.encode())),
    "crlf": _edited(lambda t: t.replace("\n", "\r\n")),
    "cr": _edited(lambda t: t.replace("\n", "\r")),
    "cr cr lf": _edited(lambda t: t.replace("\n", "\r\r\n")),
    "no last line end": _edited(str.rstrip),
    "padded with zeros": _edited(lambda t: t + "\0" * 512),
    "semicolons": _edited(lambda t: t.replace(",", ";")),
    "decimal commas": _edited(_european),
    "tabs and decimal commas": _edited(lambda t: _european(t, "\t")),
    "spaces and decimal commas": _edited(lambda t: _european(t, " ")),
    "quoted decimal commas": _edited(lambda t: _quoted(_european(t))),
    "all quoted": _edited(lambda t: _quoted(t.replace(",", ";"))),
    "tabs": _edited(lambda t: t.replace(",", "\t")),
    "bars": _edited(lambda t: t.replace(",", "|")),
    "spaces": _edited(lambda t: t.replace(",", "   ").replace("\n", "\n  ")),
    "padded": _edited(lambda t: t.replace(",", " , ")),
    "comma and tab": _edited(lambda t: t.replace(",", ",\t")),
    "trailing separator": _edited(lambda t: t.replace("\n", ",\n")),
    "trailing separator in rows": _edited(lambda t: re.sub(r"(\d)\n", r"\1,\n", t)),
    "empty first column": _edited(lambda t: re.sub(r"(?m)^(?=.)", ",", t)),
    "excel's hint": _edited(lambda t: "sep=;\n" + _european(t)),
    "title": _edited(lambda t: "Recording of bed 4, 2024\n\n" + t),
    "padded title": _edited(lambda t: "Bed 4,,\n,,\n2024,,\n" + t),
    "metadata": _edited(lambda t: "Subject,12\nDate,2024-01-31\nGain,1000\n\n" + t),
    "comments": _edited(lambda t: "# made by a logger\n% mains: 50 Hz\n" + t + "# end\n"),
    "comment below header": _with(head="time,chest,belly\n# leads checked"),
    "header as a comment": _with(head="# time,chest,belly"),
    "ruled header": _with(head="time,chest,belly\n----,-----,-----"),
    "units row": _with(head="'time','chest','belly'\n'seconds','mV','uV'"),
    "bracketed units row": _with(head="time,chest,belly\n[s],[mV],[furlongs]"),
    "units in names": _with(head="Time [s],chest (mV),belly [uV]"),
    "wrapped name": _with(head='time,"chest\n(mV)",belly'),
    "upper case": _edited(str.upper),
    "german": _with(head="Zeit,chest,belly"),
    "unknown language": _with(head="amser,chest,belly"),
    "blank row": _inserted(""),
    "row of separators": _inserted(",,"),
    "comment in the table": _inserted("# lead moved"),
    "repeated header": _inserted("time,chest,belly"),
    "exponents": _with(cell="{:.6E}".format),
    "plus signs": _with(cell="{:+.4f}".format),
    "minus signs": _edited(lambda t: t.replace("-", "\N{MINUS SIGN}")),
    "units in cells": _with(cell="{:.4f} mV".format),
    "milliseconds": _with(head="time (ms),chest,belly", stamp=lambda s: f"{s * 1e3:.0f}"),
    "microseconds": _with(head="time_us,chest,belly", stamp=lambda s: f"{s * 1e6:.0f}"),
    "minutes": _with(head="min,chest,belly", stamp=lambda s: f"{s / 60:.9f}"),
    "epoch s": _with(stamp=lambda s: f"{1.7e9 + s:.3f}"),
    "epoch ms": _with(stamp=lambda s: f"{1.7e12 + s * 1e3:.0f}"),
    "epoch us": _with(stamp=lambda s: f"{1.7e15 + s * 1e6:.0f}"),
    "epoch ns": _with(stamp=lambda s: str(17 * 10**17 + round(s * 1e9))),
    "spreadsheet days": _with(stamp=lambda s: f"{45322.5 + s / 86400:.10f}"),
    "iso": _with(stamp=lambda s: (START + timedelta(seconds=s)).isoformat()),
    "iso z": _with(stamp=_dated("%Y-%m-%dT%H:%M:%S.%LZ")),
    "iso zone": _with(stamp=_dated("%Y-%m-%d %H:%M:%S.%f-0530")),
    "summer time": _with(stamp=_past_a_change_of_zone),
    "day first": _with(stamp=_dated("%d/%m/%Y %H:%M:%S.%L")),
    "month first": _with(stamp=_dated("%m/%d/%Y %I:%M:%S.%L %p")),
    "dotted": _with(stamp=_dated("%d.%m.%Y %H:%M:%S.%L")),
    "month name": _with(stamp=_dated("%d-%b-%Y %H:%M:%S.%L")),
    "physionet dates": _with(stamp=_dated("'[%H:%M:%S.%L %d/%m/%Y]'")),
    "date and time apart": _with(head="date,time,chest,belly", stamp=_dated("%Y/%m/%d,%X.%L")),
    "clock": _with(stamp=_dated("%H:%M:%S.%L")),
    "clock with three colons": _with(stamp=_dated("%H:%M:%S:%L")),
    "minutes and seconds": _with(stamp=_dated("%M:%S.%L")),
    "timedelta": _with(stamp=lambda s: f"0 days 00:{int(s // 60):02}:{s % 60:09.6f}"),
    "whole seconds": _with(stamp=_dated("%Y-%m-%d %H:%M:%S")),
    "hundredths": _with(stamp=lambda s: f"{s:.2f}"),
    "dates between spaces": lambda samples: text(samples, stamp=_dated("%F %X.%L")).replace(
        ",", " "
    ),
}


def save(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
