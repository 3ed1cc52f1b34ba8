"""Receives Lab Streaming Layer streams, as chunks stamped by this machine's clock."""

import itertools
import logging
import math
import os
import re
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from streammlva.clocks.chunk import Chunk
from streammlva.errors import InputError, import_extra

logger = logging.getLogger(__name__)

# liblsl logs its start-up to standard error, unless a configuration says otherwise. A lab's own
# must stay in force, since it says which machines to ask.
_QUIET = "[log]\nlevel = -3\n"
_CONFIGURATIONS = (
    "lsl_api.cfg",
    os.path.expanduser("~/lsl_api/lsl_api.cfg"),
    "/etc/lsl_api/lsl_api.cfg",
)
# One round of asking the network; outlets answer within a few tens of milliseconds.
_RESOLVE_S = 1.0
_IDLE_S = 0.004
_PULL_SAMPLES = 4096
# A chunk has one stamp, so it is kept too short for drift to matter within it.
_CHUNK_S = 0.1
# For an outlet that has been found again to answer.
_ANSWER_S = 3.0
# A pulled cable closes no connection, so a stream is also away if silent and no longer announced.
_SILENT_S = 5.0
_LOOK_EVERY_S = 2.0
# What pylsl makes up for a source id: a hash that differs in every process.
_MADE_UP_ID = re.compile(r"-?\d{14,19}")
_DESCRIPTION = ("name", "kind", "channels", "rate_hz", "numeric", "host")


@dataclass(frozen=True)
class Offer:
    """A stream on the network. Its rate is 0 if it has none."""

    name: str
    kind: str
    channels: int
    rate_hz: float
    host: str
    source_id: str
    numeric: bool
    uid: str
    handle: Any

    def may_succeed(self, old: "Offer") -> bool:
        """Whether this can be the same device as `old`, after a restart."""
        alike = all(getattr(self, a) == getattr(old, a) for a in _DESCRIPTION)
        unnamed = all(not o.source_id or _MADE_UP_ID.fullmatch(o.source_id) for o in (self, old))
        return alike and (unnamed or self.source_id == old.source_id)


@dataclass(frozen=True)
class LslChannel:
    """`group` is its stream's name, and `column` its index in that stream."""

    label: str
    unit: str
    group: str
    column: int
    auxiliary: bool


def library() -> ModuleType:
    try:
        pylsl = import_extra("pylsl", "lsl", "the LSL bridge")
    except RuntimeError:
        raise InputError("pylsl cannot load liblsl: install it, or set PYLSL_LIB") from None
    if "LSLAPICFG" not in os.environ and not any(map(os.path.exists, _CONFIGURATIONS)):
        with suppress(AttributeError, NotImplementedError):  # before liblsl 1.17.7
            pylsl.set_config_content(_QUIET)
    return pylsl


def offers() -> list[Offer]:
    """The streams that answer within a second."""
    pylsl = library()
    found = [
        Offer(
            info.name(),
            info.type(),
            info.channel_count(),
            info.nominal_srate(),
            info.hostname(),
            info.source_id(),
            info.channel_format() != pylsl.cf_string,
            info.uid(),
            info,
        )
        for info in pylsl.resolve_streams(_RESOLVE_S)
    ]
    return sorted(found, key=lambda offer: (offer.name, offer.source_id))


def find(names: Sequence[str], wait_s: float) -> tuple[dict[str, Offer], list[Offer]]:
    """Wait for a stream of each name, source id or type; returns those, and all that were seen."""
    deadline = time.monotonic() + wait_s
    while True:
        seen = offers()
        found = {name: offer for name in names if (offer := match(name, seen))}
        if len(found) == len(set(names)):
            return found, seen
        if time.monotonic() > deadline:
            absent = next(name for name in names if name not in found)
            there = ", ".join(offer.name for offer in seen) or "none"
            raise InputError(
                f"no LSL stream {absent!r} after {wait_s:g} s (there are: {there}): "
                "start its outlet, or give a longer --wait"
            )


def match(wanted: str, seen: Sequence[Offer]) -> Offer | None:
    for attribute in ("name", "source_id", "kind"):
        same = [o for o in seen if _is_called(wanted, getattr(o, attribute), o.host)]
        if len(same) > 1:
            ids = ", ".join(f"{offer.source_id!r} on {offer.host}" for offer in same)
            raise InputError(
                f"{len(same)} LSL streams are {wanted!r}: name one by id, or as NAME@HOST ({ids})"
            )
        if same:
            return same[0]
    return None


def _is_called(wanted: str, name: str, host: str) -> bool:
    return wanted.casefold() in (name.casefold(), f"{name}@{host}".casefold())


class Inlet:
    """One subscribed stream, which is found again after its outlet restarts.

    liblsl's own recovery needs a lasting source id, and would take that id on any host.

    Args:
        others: The streams at the start. One that ran beside this one is never taken for it.
        rate_hz: Stands in for the rate of a stream that states none.

    Attributes:
        lost_at: Since when the outlet is away, if it is.
    """

    def __init__(
        self, name: str, offer: Offer, others: Sequence[Offer], rate_hz: float | None, wait_s: float
    ) -> None:
        if not offer.numeric:
            raise InputError(f"LSL stream {name!r} holds text: name a stream of numbers")
        self.name, self.offer = name, offer
        self.rate_hz = offer.rate_hz or rate_hz or 0.0
        if not self.rate_hz:
            raise InputError(f"LSL stream {name!r} states no rate: give --rate HZ")
        self._others = {other.uid for other in others} - {offer.uid}
        self._errors = (library().util.TimeoutError, library().util.LostError)
        try:
            self._inlet, self.channels = self._open(offer, wait_s)
        except self._errors:
            raise InputError(
                f"LSL stream {name!r} on {offer.host} is announced but does not answer: "
                "check that machine's firewall"
            ) from None
        self.lost_at: float | None = None
        self._heard_at = time.monotonic()
        self._closed = threading.Event()
        self._searcher = threading.Thread(target=self._keep_looking, daemon=True)
        self._searcher.start()

    def close(self) -> None:
        self._closed.set()
        self._searcher.join()

    def pull(self) -> Iterator[tuple[float, np.ndarray]]:
        """What has come, in runs that each have their first sample's time stamp."""
        if self.lost_at is not None:
            return
        try:
            rows, stamps = self._inlet.pull_chunk(0.0, _PULL_SAMPLES)
        except self._errors:
            logger.warning("LSL stream %r is away; waiting for it", self.name)
            self.lost_at = time.monotonic()
            return
        if len(stamps):
            self._heard_at = time.monotonic()
            yield from runs(np.asarray(stamps), np.asarray(rows, float), self.rate_hz)

    def _open(self, offer: Offer, wait_s: float) -> tuple[Any, list[LslChannel]]:
        pylsl = library()
        inlet = pylsl.StreamInlet(
            offer.handle, recover=False, processing_flags=pylsl.proc_clocksync
        )
        described = inlet.info(wait_s)
        inlet.time_correction(wait_s)  # the first takes a while, and would stall a pull
        return inlet, list(_channels(self.name, offer.channels, described))

    def _keep_looking(self) -> None:
        """In a thread, so that the other streams flow meanwhile."""
        while not self._closed.wait(0.1 if self.lost_at else _LOOK_EVERY_S):
            alike = [o for o in offers() if o.may_succeed(self.offer) and o.uid not in self._others]
            uids = {offer.uid for offer in alike}
            if self.lost_at is None and self.offer.uid in uids:
                self._others |= uids - {self.offer.uid}
            elif len(alike) == 1 and (
                self.lost_at or time.monotonic() - self._heard_at > _SILENT_S
            ):
                with suppress(*self._errors):
                    inlet, channels = self._open(alike[0], _ANSWER_S)
                    if channels == self.channels:
                        logger.info("LSL stream %r is back", self.name)
                        self._inlet, self.offer = inlet, alike[0]
                        self._heard_at, self.lost_at = time.monotonic(), None


def runs(
    stamps_s: np.ndarray, samples: np.ndarray, rate_hz: float
) -> Iterator[tuple[float, np.ndarray]]:
    """Cut samples where their stamps jump. Whether a jump is a loss, the daemon decides.

    A stamp can be late but not early, so each run is timed by its least late sample.
    """
    offsets_s = stamps_s - np.arange(len(stamps_s)) / rate_hz
    jumps = np.flatnonzero(np.diff(offsets_s) > 0.5 / rate_hz) + 1
    regular = range(0, len(samples), math.ceil(_CHUNK_S * rate_hz))
    for start, end in itertools.pairwise(sorted({*regular, *jumps.tolist(), len(samples)})):
        yield float(offsets_s[start:end].min() + start / rate_hz), samples[start:end]


def _channels(name: str, count: int, described: Any) -> Iterator[LslChannel]:
    entry = described.desc().child("channels").child("channel")
    for column in range(count):
        label, unit, kind = (entry.child_value(key).strip() for key in ("label", "unit", "type"))
        marks = kind.casefold() in ("marker", "markers", "stim", "trigger", "trig")
        yield LslChannel(label or f"{name}_{column + 1}", unit, name, column, marks)
        entry = entry.next_sibling()


def chunks(
    inlets: Sequence[Inlet], sensors: Mapping[str, Sequence[LslChannel]], wait_s: float
) -> Iterator[list[Chunk]]:
    """What has come since the last time, often nothing.

    It ends when every stream has been away for `wait_s`, unless one has a source id.
    """
    while any(
        inlet.offer.source_id or time.monotonic() - (inlet.lost_at or math.inf) < wait_s
        for inlet in inlets
    ):
        found = [
            Chunk(sensor, samples[:, [channel.column for channel in own]], None, time_s)
            for inlet in inlets
            for time_s, samples in inlet.pull()
            for sensor, own in sensors.items()
            if own[0].group == inlet.name
        ]
        yield found
        if not found:
            time.sleep(_IDLE_S)
