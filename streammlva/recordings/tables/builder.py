"""Works out the rate, the gaps and the start of one part of a table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from streammlva.errors import InputError, option
from streammlva.recordings.hints import SECONDS_PER_UNIT, Hints
from streammlva.recordings.tables import grid, time_units
from streammlva.recordings.tables.losses import CountedLosses, Counter, counter_step, is_interleaved
from streammlva.recordings.tables.roles import Part, finite, is_auxiliary, rises_evenly
from streammlva.recordings.tables.table import Table
from streammlva.recordings.tables.time_units import Unit
from streammlva.recordings.tables.timing import Timing, TimingEstimator
from streammlva.recordings.track import ROW_NUMBER, Block, Contents, Gaps, Read, Start, Track

# Crystals differ by far less, and so do the RC clocks of cheap boards.
_RATES_AGREE = 0.02
# More restarts than this mean that the rows are out of order.
_MAX_RESTARTS = 20
# In samples: a fall further than this from a power of two is no overflow.
_MAX_LOST_AT_WRAP = 16


def _agree(rate_hz: float, other_hz: float) -> bool:
    return abs(rate_hz / other_hz - 1) <= _RATES_AGREE


def _is_packed_clock(timing: Timing) -> bool:
    """Whether the stamps go from ..59 to ..00 of the next hundred, or of the next hour."""
    leaps_s = timing.lost_s[timing.lost_s > 30]
    if not len(leaps_s) or (np.abs(leaps_s % 4000 - 40) > 0.5).any():
        return False
    first = np.argmax(timing.lost_s > 30)
    before_s = timing.break_rows[first] / timing.rate_hz + timing.lost_s[:first].sum()
    return bool(abs((timing.first_s + before_s) % 100 - 60) < 0.5)


class TrackBuilder:
    """Give it each batch of the table by `scan`, then ask for the `track`."""

    def __init__(self, table: Table, part: Part, hints: Hints, contents: Contents) -> None:
        self._table, self._part, self._hints, self._contents = table, part, hints, contents
        # Among several tracks --rate cannot hold for all, so it serves only as a last resort.
        self._forced_hz = None if hints.one_of_several else hints.rate_hz
        self._file_hz = table.columns[part.channels[0]].rate_hz or table.rate_hz
        self._stated_hz = self._forced_hz or (None if part.sparse else self._file_hz)
        self._head = self._own(table.head)
        self._unit = Unit(1.0)
        if part.time is not None:
            self._time = table.columns[part.time]
            self._unit = self._find_unit(self._head[:, part.time])
            contents.time_unit_s = contents.time_unit_s or self._unit.seconds
        elif not (self._stated_hz or hints.rate_hz):
            rate = option("rate_hz", "HZ")
            raise InputError(f"{table.name} has no time column and states no rate: give {rate}")
        self._losses = self._new_losses()
        self._estimator = TimingEstimator(self._stated_hz or hints.rate_hz)
        self._rows = self._unstamped = 0
        # For each channel, the rows up to its last value.
        self._ends = np.zeros(len(part.channels), np.int64)

    def _new_losses(self) -> CountedLosses | None:
        if self._part.counter is None:
            return None
        counts, column = self._head[:, self._part.counter], self._table.columns[self._part.counter]
        if not counter_step(finite(counts)):
            return None
        if is_interleaved(str(column), finite(counts)):
            self._warn(f"{column} skips in a regular pattern, which is not taken as lost samples")
            return None
        if self._part.time is None:
            return CountedLosses(counts, None)
        losses = CountedLosses(counts, self._stamps_s(self._head))
        return losses if losses.is_evidence(column.label or "") else None

    def _find_unit(self, stamps: np.ndarray) -> Unit:
        name, steps = self._table.name, np.diff(stamps)
        circles = (steps < 0).sum() > _MAX_RESTARTS and steps.sum() < steps[steps > 0].sum() / 10
        if circles or (steps < 0).sum() > max(1, (steps > 0).sum()):
            raise InputError(
                f"{name}: {self._time} does not rise: sort the rows, oldest first, or {_no_time()}"
            )
        if self._hints.time_unit is not None and self._time.clock in (None, "elapsed"):
            return Unit(SECONDS_PER_UNIT[self._hints.time_unit])
        step = time_units.usual_step(stamps)
        if len(stamps) and (unit := time_units.stated_unit(self._time, stamps[0], step)):
            return unit
        if self._contents.time_unit_s and str(self._time) == self._contents.time_column:
            return Unit(self._contents.time_unit_s)
        if self._hints.sibling_unit_s:
            return Unit(self._hints.sibling_unit_s)
        if step > 0 and (rate_hz := self._stated_hz or self._hints.rate_hz):
            # Lost samples lengthen the mean step, but not the short ones.
            for own in (self._counted_step(steps), step, np.quantile(steps[steps > 0], 0.2)):
                if unit := time_units.unit_for_rate(own, rate_hz):
                    return unit
            if self._stated_hz and not self._forced_hz and (stamps % 1).any():
                return Unit(1.0)
            if self._stated_hz:  # ticks of the device's own clock
                return Unit(
                    1.0 if step < 0.1 else 1 / ((self._counted_step(steps) or step) * rate_hz)
                )
        unit = time_units.guessed_unit(name, self._time, step)
        if unit.guessed:
            cure = f"if not, give {option('time_unit')}"
            self._warn(f"{self._time} is taken to count {unit.guessed}; {cure}")
        return unit

    def _counted_step(self, steps: np.ndarray) -> float:
        """The stamps' mean step for each sample that the counter counts; 0 with no counter."""
        at = self._part.counter
        if at is None or not counter_step(counts := finite(self._head[:, at])):
            return 0.0
        missing = Counter(counts).missing(self._head[:, at])[1:]
        usual = (missing >= 0) & (steps >= 0) & (steps <= np.quantile(steps, 0.998))
        return float(steps[usual].sum() / max(1, (1 + missing[usual]).sum()))

    def _warn(self, text: str) -> None:
        if text not in self._contents.warnings:
            self._contents.warnings.append(text)

    def _own(self, batch: np.ndarray) -> np.ndarray:
        if self._part.sparse:
            batch = batch[~np.isnan(batch[:, self._part.channels]).all(axis=1)]
        if self._part.time is None:
            return batch
        if self._part.padded:
            zero = (batch[:, [self._part.time, *self._part.channels]] == 0).all(axis=1)
            batch = batch[~zero | np.r_[batch[1:, self._part.time] > 0, False]]
        stamped = np.isfinite(batch[:, self._part.time])
        return batch if stamped.all() else batch[stamped]

    def _batches(self) -> Iterator[np.ndarray]:
        first = 0
        for batch in self._table.batches():
            if len(own := self._own(np.c_[batch, first + np.arange(len(batch))])):
                yield own
            first += len(batch)

    def _stamps_s(self, batch: np.ndarray) -> np.ndarray:
        return batch[:, self._part.time] * self._unit.seconds

    def _picked(self, columns: Sequence[int]) -> list[int]:
        return [own if own == ROW_NUMBER else self._part.channels[own] for own in columns]

    def scan(self, batch: np.ndarray) -> None:
        if self._part.time is not None:
            unstamped = batch[~np.isfinite(batch[:, self._part.time])][:, self._part.channels]
            self._unstamped += int(np.isfinite(unstamped).any(axis=1).sum())
        if not len(batch := self._own(batch)):
            return
        stamps_s = np.empty(0) if self._part.time is None else self._stamps_s(batch)
        if self._losses is not None:
            stamps_s = self._losses.add(batch[:, self._part.counter], stamps_s)
        self._estimator.add(stamps_s)
        self._rows += len(batch)
        filled = ~np.isnan(batch[::-1, self._part.channels])
        self._ends = np.where(filled.any(axis=0), self._rows - filled.argmax(axis=0), self._ends)

    def track(self) -> Track:
        if self._unstamped:
            self._warn(f"left out {self._unstamped} row(s) with no time stamp")
        timing = self._timing()
        if timing is not None and _is_packed_clock(timing):
            raise InputError(
                f"{self._table.name}: {self._time} leaps 40 s at each minute, as HHMMSS does: "
                f"write it as HH:MM:SS, or {_no_time()}"
            )
        if timing is not None:
            timing = self._unwrapped(timing)
        if timing is not None and timing.uneven and not self._keeps_its_rows(timing):
            return self._resampled_track(timing)
        rate_hz = self._rate_hz(timing)
        length = self._rows
        if self._part.time is None and self._table.columns[self._part.channels[0]].rate_hz:
            rate_hz, length = self._own_rate_and_length(rate_hz)
        self._report_early_ends(length, rate_hz)
        rows, missing = self._breaks(timing, rate_hz)
        gaps = Gaps()
        for row, count in zip(rows.tolist(), missing.tolist(), strict=True):
            gaps.add(row + gaps.samples, count)

        def read(columns: Sequence[int]) -> Iterator[Block]:
            picked = self._picked(columns)
            batches = (batch[:, picked] for batch in self._batches())
            return grid.gapped_blocks(batches, length, rows, missing)

        track = self._track(rate_hz, timing, read)
        track.length, track.gaps = length + gaps.samples, gaps
        track.rate_assumed = timing is None and not self._file_hz
        if timing is not None and not self._forced_hz and _agree(timing.rate_hz, rate_hz):
            track.measured_hz = timing.rate_hz
        return track

    def _unwrapped(self, timing: Timing) -> Timing:
        """A device's clock that overflows its 16, 24 or 32 bits has not restarted."""
        lost_s = timing.lost_s
        for bits in (16, 24, 32):
            wrapped_s = lost_s + 2**bits * self._unit.seconds
            near = timing.restarts & (np.abs(wrapped_s) * timing.rate_hz < _MAX_LOST_AT_WRAP)
            lost_s = np.where(near, np.maximum(wrapped_s, 0), lost_s)
        return replace(
            timing,
            lost_s=lost_s,
            backward_steps=timing.backward_steps - int(np.sum(lost_s != timing.lost_s)),
        )

    def _keeps_its_rows(self, timing: Timing) -> bool:
        """Whether uneven stamps are the clock's fault, and the samples were taken evenly."""
        if self._table.trust == "stated" or self._losses is not None:
            return bool(self._stated_hz or (self._losses and self._losses.fills))
        return bool(self._file_hz and _agree(timing.rate_hz, self._file_hz))

    def _own_rate_and_length(self, rate_hz: float) -> tuple[float, int]:
        """Under a row of rates, a slower column either ends early or repeats its values."""
        fastest_hz = max(column.rate_hz or 0 for column in self._table.columns)
        length = int(self._ends.max())
        if self._forced_hz or rate_hz == fastest_hz or not length:
            return rate_hz, self._rows
        return (fastest_hz, self._rows) if length == self._rows else (rate_hz, length)

    def _report_early_ends(self, length: int, rate_hz: float) -> None:
        """A slower channel whose samples fill the first rows would be read too fast."""
        for at, end in zip(self._part.channels, self._ends.tolist(), strict=True):
            column = self._table.columns[at]
            if not 8 < end <= 0.55 * length or is_auxiliary(str(column)):
                continue
            said = f"{column} ends after {end} of {length} rows"
            if column.rate_hz and not _agree(column.rate_hz, rate_hz):
                cure = f"give {option('time_column')} none"
                raise InputError(f"{self._table.name}: {said}, at a rate of its own: {cure}")
            self._warn(f"{said}; if it is slower than {rate_hz:g} Hz, give it a time column")

    def _timing(self) -> Timing | None:
        if self._part.time is None:
            return None
        if (timing := self._estimator.finish()) is None:
            if not (self._stated_hz or self._hints.rate_hz):
                raise InputError(
                    f"{self._table.name}: {self._time} changes too seldom to give a rate: "
                    f"give {option('rate_hz', 'HZ')}"
                )
            self._warn(f"{self._time} hardly changes, so gaps cannot be seen")
        return timing

    def _rate_hz(self, timing: Timing | None) -> float:
        if timing is None:
            return self._stated_hz or self._hints.rate_hz or 0.0
        if timing.drift_s > max(0.1, 10 / timing.rate_hz) and not self._table.live:
            self._warn(f"the time stamps drift {timing.drift_s:.2g} s from a steady rate")
        if not self._stated_hz or (self._table.trust == "stamps" and not self._forced_hz):
            return timing.rate_hz
        rate_hz, said = self._stated_hz, f"the time stamps give {timing.rate_hz:.6g} Hz"
        if self._table.live:
            return rate_hz
        if not _agree(timing.rate_hz, rate_hz):
            source = f"{option('rate_hz')} says" if self._forced_hz else "the file states"
            said = f"{said}, but {source} {rate_hz:.6g} Hz"
            rate_hz = timing.rate_hz if self._refutes(timing, rate_hz) else rate_hz
            self._warn(f"{said}: read at {rate_hz:.6g} Hz; {option('rate_hz')} settles it")
        elif abs(timing.rate_hz / rate_hz - 1) > 1e-5:
            self._contents.notes.append(said)
        return rate_hz

    def _refutes(self, timing: Timing, stated_hz: float) -> bool:
        """Whether the stated rate would change the length by more than the stamps' noise."""
        if self._forced_hz or self._table.trust == "stated":
            return False
        if self._losses is not None and self._losses.fills:  # the counter accounts for each sample
            return False
        return abs(self._rows / stated_hz - self._rows / timing.rate_hz) > 2 * timing.noise_s

    def _breaks(self, timing: Timing | None, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
        """The rows that follow a gap, and the samples that each gap lacks."""
        lost = self._losses.lost() if self._losses else {}
        if timing is not None:
            overruled = self._forced_hz or _agree(timing.rate_hz, rate_hz)
            periods = timing.lost_s * (timing.rate_hz if overruled else rate_hz)
            # Rounded as a running sum, so that many gaps add up to the time that passed.
            counts = np.diff(np.round(np.cumsum(np.clip(periods, 0, grid.MAX_GAP))), prepend=0)
            counts[timing.restarts] = -1
            if self._losses is None:
                lost = {row: n for row, n in zip(timing.break_rows, counts, strict=True) if n}
                self._report_disorder(timing)
            else:
                lost = self._losses.with_breaks(timing.break_rows, counts)
        rows = np.array(sorted(lost), np.int64)
        missing = np.array([lost[row] for row in rows], np.int64)
        self._report_restarts(rows[missing < 0])
        return rows, np.where(missing < 0, grid.restart_gap(rate_hz), missing)

    def _report_disorder(self, timing: Timing) -> None:
        if (count := timing.backward_steps - int(timing.restarts.sum())) > 0:
            self._warn(f"{count} time stamp(s) are out of order; rows are kept in the file's order")
        elif repeats := int(((timing.lost_s < 0) & ~timing.restarts).sum()):
            self._warn(f"{repeats} row(s) repeat the time of the row before; all are kept")

    def _report_restarts(self, rows: np.ndarray) -> None:
        if not len(rows):
            return
        what = self._time if self._part.time is not None else "the sample count"
        where = f"{what} falls back {len(rows)} time(s), first at sample {rows[0] + 1}"
        if len(rows) > _MAX_RESTARTS:
            raise InputError(f"{self._table.name}: {where}: sort the rows by time, or {_no_time()}")
        self._warn(f"{where}; a gap of {grid.RESTART_GAP_S:g} s is left at each")

    def _resampled_track(self, timing: Timing) -> Track:
        if timing.restarts.any():
            raise InputError(
                f"{self._table.name}: {self._time} is uneven and falls back: "
                f"sort the rows by time, or {_no_time()}"
            )
        rate_hz = self._forced_hz or float(f"{timing.rate_hz:.3g}")
        if not self._forced_hz and 1 <= (self._stated_hz or 0) / rate_hz <= 2:  # with losses
            rate_hz = self._stated_hz or rate_hz
        self._warn(f"the rows are unevenly spaced in time: interpolated to {rate_hz:g} Hz")

        def read(columns: Sequence[int]) -> Iterator[Block]:
            picked = self._picked(columns)
            timed = ((self._stamps_s(b) - timing.first_s, b[:, picked]) for b in self._batches())
            return grid.resampled_blocks(timed, rate_hz)

        track = self._track(rate_hz, timing, read)
        end = 0
        for block in read([]):
            track.gaps.add(end, block.first - end)
            end = block.end
        track.length = end
        return track

    def live_track(self) -> Track:
        self.scan(self._table.head)
        timing, losses = self._timing(), self._new_losses()
        rate_hz = self._rate_hz(timing)
        stamps = grid.LiveStamps(self._stamps_s(self._head), rate_hz) if timing else None

        def missing(batch: np.ndarray) -> np.ndarray:
            if losses is not None and (losses.fills or losses.counter.modulus or not stamps):
                return losses.counter.missing(batch[:, self._part.counter])
            if stamps is not None:
                return stamps.missing(self._stamps_s(batch))
            return np.zeros(len(batch), np.int64)

        def read(columns: Sequence[int]) -> Iterator[Block]:
            picked = self._picked(columns)
            counted = ((missing(batch), batch[:, picked]) for batch in self._batches())
            return grid.live_blocks(counted, rate_hz)

        return self._track(rate_hz, timing, read)

    def _track(self, rate_hz: float, timing: Timing | None, read: Read) -> Track:
        columns = [self._table.columns[at] for at in self._part.channels]
        return Track(
            labels=[column.label or "" for column in columns],
            units=[column.unit for column in columns],
            rate_hz=rate_hz,
            length=None,
            read=read,
            start=self._start(timing),
            auxiliary=frozenset(
                channel
                for channel, at in enumerate(self._part.channels)
                if at == self._part.counter
                or not self._ends[channel]
                or columns[channel].auxiliary
                or rises_evenly(self._head[:, at])
                or is_auxiliary(columns[channel].label or "")
            ),
            positions=[column.number for column in columns],
        )

    def _start(self, timing: Timing | None) -> Start | None:
        if timing is None:
            return self._table.start
        start = time_units.start_of(self._time, self._unit, timing.first_s)
        if start.clock != "elapsed":
            return start
        if self._part.dated is not None and len(dates := finite(self._head[:, self._part.dated])):
            column = self._table.columns[self._part.dated]
            if unit := time_units.stated_unit(column, dates[0], 0.0):
                return time_units.start_of(column, unit, dates[0] * unit.seconds)
        if (stated := self._table.start) is not None:
            return stated._replace(seconds=stated.seconds + start.seconds)
        return start


def _no_time() -> str:
    rate, column = option("rate_hz", "HZ"), option("time_column")
    return f"give {rate} with {column} none to take the rows as they stand"
