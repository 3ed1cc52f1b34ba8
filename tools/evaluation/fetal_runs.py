"""Real recordings for the stress tasks, and the measures of the fetal preset's run on one."""

from fractions import Fraction

import edfio
import msgspec
import numpy as np
import wfdb
from evaluation.baselines import band_pass
from scipy.signal import resample_poly

from streammlva import FetalEcg, Processor

MITDB_HZ, RATE_HZ = 360, 1000
BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ")
JUDGED_FROM_S = 21
WRONG_BPM = 15


class Run:
    """The preset on abdomen leads, a second at a time. A `band_hz` also gives waveforms."""

    def __init__(self, abdomen, rate_hz=RATE_HZ, band_hz=None):
        settings = FetalEcg.settings
        settings = msgspec.structs.replace(settings, band_hz=band_hz or settings.band_hz)
        processor = Processor(
            {"abdomen": rate_hz}, settings, preset=FetalEcg(), waveforms=bool(band_hz)
        )
        self.events = []
        for first in range(0, len(abdomen), rate_hz):
            self.events += processor.push("abdomen", abdomen[first : first + rate_hz])
        self.events += processor.finish()
        statuses = [e for e in self.events if e.kind == "status" and e.time_s > JUDGED_FROM_S]
        self._time_s = np.array([status.time_s for status in statuses])
        self._bpm = np.array([status.hearts.fetal_bpm or np.nan for status in statuses])

    def beats(self, source="fetal"):
        return [e for e in self.events if e.kind == "beat" and e.source == source]

    def beats_s(self, source="fetal"):
        return np.array([beat.time_s for beat in self.beats(source)])

    def delays_s(self):
        return [b.emitted_s - b.time_s for b in self.beats() if b.time_s > JUDGED_FROM_S]

    def shown(self):
        """The share of seconds with a fetal rate."""
        return np.isfinite(self._bpm).mean()

    def wrong(self, true_s):
        """The share with one far from every true mean over 3 or 6 s that ends up to 2 s before."""
        ends_s = np.minimum(self._time_s - np.arange(3)[:, None], true_s[-1])
        counts = [np.interp(ends_s - span_s, true_s, range(len(true_s))) for span_s in (0, 3, 6)]
        true_bpm = np.vstack([20 * (counts[0] - counts[1]), 10 * (counts[0] - counts[2])])
        return (np.abs(self._bpm - true_bpm).min(axis=0) > WRONG_BPM).mean()

    def f1(self, true_s, source="fetal", tolerance_s=0.05):
        true_s, found_s = (
            times_s[(times_s > true_s[0] + 1) & (times_s < true_s[-1] - 1)]
            for times_s in (true_s, self.beats_s(source))
        )
        return 2 * matched(true_s, found_s, tolerance_s).sum() / (len(true_s) + len(found_s))


def matched(true_s, found_s, tolerance_s=0.05):
    """Which true beats have a found one of their own."""
    hits, unused = np.zeros(len(true_s), bool), 0
    for number, time_s in enumerate(true_s):
        unused = max(unused, np.searchsorted(found_s, time_s - tolerance_s))
        hits[number] = unused < len(found_s) and found_s[unused] <= time_s + tolerance_s
        unused += hits[number]
    return hits


def resampled(x, from_hz, to_hz):
    return resample_poly(x - x.mean(axis=0), *Fraction(to_hz, from_hz).as_integer_ratio(), axis=0)


def r_peak(x, rate_hz=RATE_HZ):
    return np.percentile(np.abs(band_pass(x, 5, 80, rate_hz)), 99.7, axis=0)


def adults(data, seconds, rate_hz=MITDB_HZ):
    """MIT-BIH: each record's name, leads and beats."""
    for header in sorted(data.glob("mitdb/*.hea")):
        name, end = str(header.with_suffix("")), MITDB_HZ * seconds
        labels = wfdb.rdann(name, "atr", sampto=end)
        leads = resampled(wfdb.rdrecord(name, sampto=end).p_signal, MITDB_HZ, rate_hz)
        yield header.stem, leads, labels.sample[np.isin(labels.symbol, BEAT_SYMBOLS)] / MITDB_HZ


def steady_adult(data, seconds):
    return next(x for name, x, _ in adults(data, seconds, RATE_HZ) if name in ("100", "103"))


def pregnancies(data, random, count):
    """CinC 2013: the leads and fetal beats of `count` records, or with None of all."""
    for header in random.permutation(sorted(data.glob("cinc2013/*.hea")))[:count]:
        name = str(header.with_suffix(""))
        yield np.nan_to_num(wfdb.rdrecord(name).p_signal), wfdb.rdann(name, "fqrs").sample / RATE_HZ


def labours(data, seconds):
    """ADFECGDB: the abdomen leads, scalp lead and fetal beats of two records."""
    for path in sorted(data.glob("adfecgdb/*.edf"))[:2]:
        x = np.array([lead.data[: RATE_HZ * seconds] for lead in edfio.read_edf(path).signals]).T
        beats_s = wfdb.rdann(str(path), "qrs").sample / RATE_HZ
        yield x[:, 1:5], x[:, 0], beats_s[beats_s < seconds - 0.3]
