"""Turns a table into tracks: one for each group of columns that share a clock."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from streammlva.errors import InputError
from streammlva.recordings.hints import Hints
from streammlva.recordings.tables.builder import TrackBuilder
from streammlva.recordings.tables.grid import restart_gap
from streammlva.recordings.tables.long_format import split_by_sensor
from streammlva.recordings.tables.losses import Counter
from streammlva.recordings.tables.roles import (
    Part,
    by_presence,
    find_parts,
    finite,
    has_slower_columns,
)
from streammlva.recordings.tables.table import Column, Table
from streammlva.recordings.track import Contents, NoSignal, Track
from streammlva.recordings.turns import name_lights, warn_of_turns


def add_tracks(contents: Contents, table: Table, hints: Hints) -> list[Track]:
    """Add the table's tracks to `contents`, with what the user should know of them."""
    tables = split_by_sensor(name_lights(table), contents.warnings)
    if "" in tables and len(tables) == 1:
        warn_of_turns(tables[""], contents.warnings)
        tracks = _tracks(contents, tables[""], hints)
    else:
        tracks = _long_format_tracks(contents, tables, replace(hints, one_of_several=True))
    contents.tracks, contents.table = contents.tracks + tracks, table
    return tracks


def _long_format_tracks(contents: Contents, tables: dict[str, Table], hints: Hints) -> list[Track]:
    contents.notes.append("long format: each row names its sensor")
    found: dict[str, list[Track]] = {name: [] for name in tables}
    # The fastest sensor shows the unit of the time column best.
    for name in sorted(tables, key=lambda name: -len(tables[name].head)):
        try:
            found[name] = _tracks(contents, replace(tables[name], trust="stamps"), hints)
        except NoSignal:
            contents.notes.append(f"{name} has no values, and is left out")
    for name, tracks in found.items():
        signals = sum(len(track.labels) - len(track.auxiliary) for track in tracks)
        for track in tracks:
            track.positions, track.group = (), name if signals > 1 else ""
            for at, label in enumerate(track.labels if signals <= 1 else ()):
                track.labels[at] = f"{name} {label}" if at in track.auxiliary else name
    return [track for tracks in found.values() for track in tracks]


def _tracks(contents: Contents, table: Table, hints: Hints) -> list[Track]:
    parts = find_parts(table, hints)
    used = {at for part in parts for at in (part.time, *part.channels)}
    if unused := [str(column) for at, column in enumerate(table.columns) if at not in used]:
        contents.notes.append(f"columns of time that are left out: {', '.join(unused)}")
    if parts[0].time is not None:
        contents.time_column = contents.time_column or str(table.columns[parts[0].time])
    elif not table.live and has_slower_columns(table):
        table, parts = _timed_by_rows(table, parts, hints)
    if len(parts) > 1:
        if table.live:
            raise InputError(f"{table.name} holds columns of different rates: save it to a file")
        hints = replace(hints, one_of_several=True)
    # The fastest part shows the unit of the time column best.
    parts.sort(key=lambda part: np.isnan(table.head[:, part.channels[0]]).sum())
    builders = [TrackBuilder(table, part, hints, contents) for part in parts]
    if table.live:
        return [builders[0].live_track()]
    for batch in table.batches():
        for builder in builders:
            builder.scan(batch)
    return [builder.track() for builder in builders]


def _timed_by_rows(table: Table, parts: list[Part], hints: Hints) -> tuple[Table, list[Part]]:
    """Add a time column made from the rows' rate, by which slower columns get their own."""
    stated_hz = max(column.rate_hz or 0 for column in table.columns) or table.rate_hz
    rate_hz = (stated_hz or hints.rate_hz) if hints.one_of_several else (hints.rate_hz or stated_hz)
    if not rate_hz:
        return table, parts

    at = parts[0].counter

    def timed(batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        counter, last = None if at is None else Counter(finite(table.head[:, at])), -1
        for batch in batches:
            missing = counter.missing(batch[:, at]) if counter else np.zeros(len(batch))
            index = last + np.cumsum(1 + np.where(missing < 0, restart_gap(rate_hz), missing))
            yield np.c_[batch, index / rate_hz]
            last = index[-1]

    columns = [
        replace(own, auxiliary=True) if i == at else own for i, own in enumerate(table.columns)
    ]
    columns.append(Column(0, "the row's time", clock="elapsed"))
    wider = replace(
        table,
        columns=columns,
        head=next(timed([table.head])),
        batches=lambda: timed(table.batches()),
    )
    channels = sorted(own for part in parts for own in part.channels)
    return wider, by_presence(wider, Part(channels=channels, time=len(table.columns)))
