"""The fetal-ECG preset."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from streammlva.cleaning.templates.fitting import Signal
from streammlva.cleaning.templates.separator import Separated
from streammlva.ecg.maternal import MOTION_HZ, SLOW_HZ, Mother, find_mother, maternal_mix
from streammlva.ecg.model import HeartModel
from streammlva.ecg.physiology import RATE_HZ
from streammlva.ecg.tracker import HeartTracker
from streammlva.errors import InputError, worded
from streammlva.manifold.packing import stored_as
from streammlva.stream.preset import Preset, PresetState
from streammlva.stream.settings import Settings
from streammlva.waveform.grid import WindowGrid
from streammlva.waveform.layout import Layout
from streammlva.waveform.windows import filtered, taper

# Beats are matched and detected above this, whatever band the residual keeps.
LOW_HZ = 5.0
# A scalp electrode is the truth against which the method is judged, and never an input.
_SCALP = re.compile(r"direct|scalp|\bfse\b")
_FETAL = re.compile(r"fo?etal|\bf ?e[ck]g\b")
_ABDOMEN = re.compile(r"abd|belly|\ba ?ecg\b|\bab?\b")
_THORAX = re.compile(r"thor|chest|maternal|mother|\bm ?ecg\b|\bth?\b")
_ECG = re.compile(r"e[ck]g|\b(i{1,3}|av[rlf]|v[xyz]?|mlii)\b")
_OTHER_SIGNAL = re.compile(
    r"resp|pleth|spo|toco|uter|ehg|acc|gyr|temp|press|abp|annot|mark|trig|status|event|index|count"
)


@dataclass(frozen=True)
class _MaternalLayout(Layout):
    """Hands the mother, and the high-pass under which she was found, on to `learn`."""

    mother: Mother | None = field(default=None, metadata=stored_as(None))
    detection: np.ndarray | None = field(default=None, metadata=stored_as(None))


class FetalEcg(Preset):
    """Fetal and maternal beats from `abdomen` leads, with or without a `thorax` sensor.

    Research software, not a medical device. Pass it to `Processor` as `preset`, which calls
    its methods; `Preset` describes them.

    Example:
        >>> from streammlva import Processor
        >>> from streammlva.synthetic.ecg import pregnancy
        >>> processor = Processor({"abdomen": 250}, preset=FetalEcg())
        >>> events = processor.push("abdomen", pregnancy(24, rate_hz=250).abdomen)
        >>> processor.status().hearts.state
        'tracking'
    """

    settings = Settings(
        preset="fetal-ecg",
        # Long enough to hold a maternal QRS complex nearly always, which then outweighs the fetus.
        window_s=0.512,
        # Four or five points to a fetal cycle. Each window costs a live stream over a millisecond.
        hop_s=0.096,
        # With the swap's delay, the first model takes over at 20 s.
        warmup_s=19.0,
        swap_delay_s=1.0,
        reference_s=30.0,
        # While either heart is faint or missing, the tracker asks for a fit after each warm-up.
        refit_every_s=60.0,
        n_common=4,
        n_specific=4,
        band_hz=(LOW_HZ, 80.0),
        notch_hz=(50.0, 60.0),
        resample_hz=RATE_HZ,
        specific_window_s=0.768,
        keep_shape=True,
    )
    optional_sensors: tuple[str, ...] = ("thorax",)
    reports_no_signal = gives_beats = True

    def pick_leads(self, labels: Sequence[str]) -> dict[str, list[int]]:
        """Group a file's channels into sensors.

        Args:
            labels: Each channel's label.

        Returns:
            The 0-based channel numbers of `abdomen` and, if there is one, `thorax`.

        Example:
            >>> FetalEcg().pick_leads(["Thorax_1", "Abdomen_1", "Abdomen_2"])["abdomen"]
            [1, 2]
        """
        return pick_leads(labels)

    def check(self, rates: Mapping[str, float], settings: Settings) -> None:
        """Raise InputError unless the preset can work with a stream.

        Args:
            rates: Each sensor's name and rate in Hz.
            settings: The stream's settings.
        """
        if "abdomen" not in rates or not set(rates) <= {"abdomen", "thorax"}:
            raise InputError(
                f"the fetal-ecg preset takes the sensors abdomen and, if there is one, thorax, "
                f"not {', '.join(map(repr, rates))}: name them so"
            )
        for name, rate_hz in rates.items():
            if rate_hz < 0.99 * RATE_HZ:
                raise InputError(
                    f"sensor {name!r} at {rate_hz:g} Hz is too slow for fetal beats: "
                    f"record at {RATE_HZ:g} Hz or more"
                )
        if settings.resample_hz != RATE_HZ or not settings.specific_window_s:
            raise InputError(
                f"the fetal-ecg preset needs resample = {RATE_HZ:g} and a specific window: "
                "leave those settings out"
            )

    def layout(
        self, channels: Mapping[str, int], signal: Signal, length: int
    ) -> tuple[Layout, list[str]]:
        """Make the mother the common variable of two views: thorax, or a stand-in, and abdomen.

        Args:
            channels: Each sensor's number of channels, in the signal's order.
            signal: The reference, as (n, channels) samples with their quality.
            length: Samples in a window.

        Returns:
            The layout, and the names of its views.
        """
        detection = _high_pass(LOW_HZ) if (signal.low_hz or LOW_HZ) < LOW_HZ else None
        samples = filtered(signal.samples, detection)
        mother = find_mother(samples, signal.clean)
        # In motion her beats are matched in the band above it.
        high_pass = _high_pass(1.3 * MOTION_HZ) if mother.in_motion else detection
        mix = maternal_mix(filtered(signal.samples, high_pass), signal.clean, mother.beats)[:, None]
        abdomen, identity = _abdomen(channels), np.eye(len(mix))
        thorax = np.delete(identity, abdomen, axis=1)
        layout = _MaternalLayout(
            channels=list(channels.values()),
            length=length,
            views=[thorax if (samples @ thorax).any() else mix, identity[:, abdomen]],
            low_pass=(2 if mother.in_motion else 1) * SLOW_HZ / (RATE_HZ / 2),
            spatial_filters=mix,
            explains=np.ones((len(channels), 1), bool),
            high_pass=high_pass,
            mother=mother,
            detection=detection,
        )
        return layout, ["thorax", "abdomen"]

    def learn(
        self,
        channels: Mapping[str, int],
        layout: Layout,
        clean: np.ndarray,
        separated: Separated,
        previous: PresetState | None,
    ) -> PresetState:
        """Learn a detector for each heart.

        Args:
            channels: Each sensor's number of channels, in the signal's order.
            layout: What `layout` gave.
            clean: (n,), the samples that may be learnt from.
            separated: The reference and its residual, each (n, channels).
            previous: What the last fit learnt, if there was one.

        Returns:
            The detectors, as named arrays.
        """
        # A subclass may have a layout of its own.
        mother = getattr(layout, "mother", None) or find_mother(separated.signal, clean)
        detection = getattr(layout, "detection", None)
        last = HeartModel.from_state(previous) if previous else None
        abdomen = _abdomen(channels)
        return HeartModel.learn(mother, separated, clean, abdomen, detection, last).to_state()

    def tracker(self, stream: str, grid: WindowGrid) -> HeartTracker:
        """Start to follow both hearts in one stream.

        Args:
            stream: The name that its `beat` events carry.
            grid: The stream's rates and filter delay.

        Returns:
            A new tracker.
        """
        return HeartTracker(stream, grid)


def _high_pass(hz: float) -> np.ndarray:
    """Zero-phase taps that halve a signal at `hz`: each sample less a mean over one such cycle."""
    mean = taper(round(RATE_HZ / hz - 1) | 1)
    return np.eye(len(mean))[len(mean) // 2] - mean / mean.sum()


def _abdomen(channels: Mapping[str, int]) -> np.ndarray:
    return np.flatnonzero(np.repeat([name == "abdomen" for name in channels], [*channels.values()]))


def pick_leads(labels: Sequence[str]) -> dict[str, list[int]]:
    """0-based channel numbers for `thorax`, if there is one, and for `abdomen`.

    Beside leads labelled as abdominal, a plain ECG lead is the mother's. With none so labelled,
    every lead that could be an ECG is taken as abdominal.

    >>> pick_leads(["Direct_1", "ECG", "Abdomen_1", "Abdomen_2"])
    {'thorax': [1], 'abdomen': [2, 3]}
    """
    words = {
        number: re.sub(r"[\W\d_]+", " ", label.casefold()) for number, label in enumerate(labels)
    }
    usable = {
        number: text
        for number, text in words.items()
        if not _SCALP.search(text) and not _OTHER_SIGNAL.search(text)
    }
    abdomen = [number for number, text in usable.items() if _ABDOMEN.search(text)]
    thorax = [
        number
        for number, text in usable.items()
        if number not in abdomen
        and not _FETAL.search(text)
        and (_THORAX.search(text) or (abdomen and _ECG.search(text)))
    ]
    abdomen = abdomen or [number for number in usable if number not in thorax]
    if not abdomen:
        raise InputError(
            f"none of the channels ({', '.join(labels)}) looks like an abdomen lead: "
            f"name some with {worded('--sensor', 'sensors')} abdomen=CHANNELS"
        )
    return {"thorax": thorax, "abdomen": abdomen} if thorax else {"abdomen": abdomen}
