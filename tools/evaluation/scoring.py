"""What the tasks on waveforms share: their score, and their picture."""

import numpy as np

# The warm-up is not scored.
SKIPPED_S = 25


def snr_db(truth, found):
    """At most 60 dB."""
    power = np.square(truth).sum()
    return 10 * np.log10(power / (np.square(found - truth).sum() + 1e-6 * power))


def draw(plot, title, rate_hz, *traces, first=0, result="cleaned", linewidth=0.6):
    """The input, the truth unless it is None, and the result. They begin at sample `first`."""
    for x, label in zip(traces, ("input", "truth", result), strict=True):
        if x is not None:
            plot.plot((first + np.arange(len(x))) / rate_hz, x, label=label, linewidth=linewidth)
    plot.set(title=title, xlabel="s", yticks=[])
