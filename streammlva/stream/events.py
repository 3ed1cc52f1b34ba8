"""What comes out of a processor. Every time is in seconds from the stream's first sample."""

from typing import ClassVar, Literal

import msgspec

Trigger = Literal["warmup", "timer", "drift", "loaded"]
Outcome = Literal["adopted", "rejected", "failed"]


class _Event(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind"):
    kind: ClassVar[str]
    stream: str
    time_s: float


class Embedding(_Event, frozen=True, kw_only=True, tag="embedding"):
    """One window's coordinates; `time_s` is the window's centre.

    `novelty` is measured against the recent past, and `anomaly` against what has been normal. It
    is None only from a daemon that does not give it.
    """

    kind: ClassVar[str] = "embedding"
    model: int
    common: list[float]
    specific: dict[str, list[float]]
    novelty: float
    flags: list[str]
    anomaly: float | None = None

    def coordinate_names(self) -> list[str]:
        """`common_1` and so on, then each sensor's, as tables and LSL outlets name them."""
        groups = {"common": self.common}
        for name, coordinates in self.specific.items():
            while name in groups:
                name = f"sensor_{name}"
            groups[name] = coordinates
        return [f"{name}_{k + 1}" for name, own in groups.items() for k in range(len(own))]


class Beat(_Event, frozen=True, kw_only=True, tag="beat"):
    """A heartbeat, announced at stream time `emitted_s` and never taken back.

    `bpm` comes from the interval since the previous beat, and is None for the first of a run.
    `quality` runs from 0 to 1.
    """

    kind: ClassVar[str] = "beat"
    source: Literal["fetal", "maternal"]
    emitted_s: float
    bpm: float | None
    quality: float


class Marker(_Event, frozen=True, kw_only=True, tag="marker"):
    """A moment that a sender, a file or a preset has labelled, such as a stimulus."""

    kind: ClassVar[str] = "marker"
    label: str


class Gap(_Event, frozen=True, kw_only=True, tag="gap"):
    """A span, starting at `time_s`, in which `samples` of a sensor were lost or left unused.

    A subscriber that fell behind makes one of its own, with the count of missed `events`.
    """

    kind: ClassVar[str] = "gap"
    sensor: str
    duration_s: float
    reason: str
    samples: int = 0
    events: int = 0


class ModelEvent(_Event, frozen=True, kw_only=True, tag="model"):
    """The outcome of fit number `fit`. `model` is the model in use from `time_s` on, 0 for none.

    `shared` scores, from 0 to 1, how much the sensors have in common. `message` says why a fit was
    rejected or failed, or warns about an adopted one. `notes` say what was chosen from the signal
    and what the coordinates show; they are no reason for doubt.
    """

    kind: ClassVar[str] = "model"
    model: int
    fit: int
    outcome: Outcome
    trigger: Trigger
    requested_s: float
    shared: float | None = None
    message: str = ""
    notes: list[str] = []


class SensorStatus(msgspec.Struct, frozen=True, kw_only=True):
    """One sensor's health and running totals.

    Every sample sent is used, lost or still waiting. `bad_channels` maps a channel's label, or its
    1-based number, to what is wrong with it. `explained` is the share of the sensor's power, over
    about the last 10 s, that was taken out as common.
    """

    state: Literal["ok", "silent"] = "ok"
    rate_hz: float
    samples_in: int = 0
    samples_used: int = 0
    samples_lost: int = 0
    samples_waiting: int = 0
    samples_duplicate: int = 0
    bad_channels: dict[str, str] = {}
    explained: float | None = None


Reason = Literal["motion", "interference", "maternal rate", "no maternal signal", "signal changed"]


class Hearts(msgspec.Struct, frozen=True, kw_only=True):
    """The fetal-ECG preset's current rates; None when there is no evidence for one.

    With `no fetal signal`, `reason` says why, if that is known. Later releases may add reasons.
    """

    state: Literal["warming up", "tracking", "no fetal signal"]
    fetal_bpm: float | None = None
    maternal_bpm: float | None = None
    reason: str | None = None


class Status(_Event, frozen=True, kw_only=True, tag="status"):
    """A stream's state, once a second. Only the daemon knows `lag_s`, `refused` and `recording`.

    `origin_s` is the senders' time stamp of stream time 0; None if they give no stamps.
    `anomaly` is the median of the latest second's windows.
    """

    kind: ClassVar[str] = "status"
    state: Literal["warming up", "running", "stalled", "ended"]
    model: int
    model_age_s: float | None
    sensors: dict[str, SensorStatus]
    hearts: Hearts | None = None
    lag_s: float = 0.0
    refused: int = 0
    recording: Literal["off", "on", "stopped"] = "off"
    message: str = ""
    origin_s: float | None = None
    anomaly: float | None = None


class Waveform(_Event, frozen=True, kw_only=True, tag="waveform"):
    """A piece of a sensor's filtered signal, and of its residual, starting at `time_s`.

    Both hold one list of samples per channel, in the input's units. Sent only on request.
    `flags` may hold "settling", "uncleaned" and "missing".
    """

    kind: ClassVar[str] = "waveform"
    sensor: str
    rate_hz: float
    signal: list[list[float]]
    residual: list[list[float]]
    labels: list[str] = []
    units: list[str] = []
    flags: list[str] = []


class End(_Event, frozen=True, kw_only=True, tag="end"):
    """The stream's last event.

    `error` says why it gave no embeddings, and `warning` why nothing was taken out of any sensor.
    """

    kind: ClassVar[str] = "end"
    reason: str = "finished"
    error: str | None = None
    warning: str | None = None


Event = Embedding | Beat | Marker | Gap | ModelEvent | Status | Waveform | End
