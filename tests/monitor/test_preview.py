"""The input of a warm-up, shown to those who ask for it and to no one else."""

import numpy as np

from streammlva import Sender, Settings
from streammlva.monitor.daemon import running_daemon
from streammlva.transport.subscriber import PreviewSubscriber
from tests.monitor.harness import Watcher, of
from tests.monitor.signals import RATE_HZ, RATES, feed


class Viewer(Watcher, PreviewSubscriber):
    pass


def joined(waveforms, part):
    return np.hstack([getattr(event, part) for event in waveforms if event.sensor == "a"])


def test_a_preview_shows_the_input_and_leaves_the_waveforms_as_they_are():
    with (
        running_daemon(Settings(window_s=0, hop_s=1 / RATE_HZ, warmup_s=3), workers=1) as daemon,
        Watcher(daemon.publish, "bed", waveforms=True) as plain,
        Viewer(daemon.publish, "bed", waveforms=True) as viewer,
    ):
        plain.join(), viewer.join()
        with Sender(daemon.listen, "bed", rates=RATES) as sender:
            feed(sender, 0, 2)
            assert viewer.until(lambda event: event.kind == "waveform").time_s == 0
            feed(sender, 2, 5)
        waveforms, shown = of("waveform", plain.to_the_end()), of("waveform", viewer.to_the_end())
    assert [event for event in shown if event.residual] == waveforms
    assert not of("gap", plain.seen + viewer.seen)
    assert joined(waveforms, "residual").shape[1] == 5 * RATE_HZ
    preview = joined([event for event in shown if not event.residual], "signal")
    assert preview.shape[1] >= RATE_HZ
    np.testing.assert_array_equal(preview, joined(waveforms, "signal")[:, : preview.shape[1]])
