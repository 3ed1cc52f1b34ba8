"""Events made by hand, and ways to read what the displays make of them."""

import base64
import json
import re
import zlib

import numpy as np

from streammlva.stream.events import Beat, Embedding, Hearts, SensorStatus, Status, Waveform

DEADLINE_S = 60
TRACKING = Hearts(state="tracking", fetal_bpm=141.2, maternal_bpm=78.0)


def status(time_s=30.0, stream="bed", sensors=None, **fields):
    fields = {"state": "running", "model": 1, "model_age_s": 1.0, "hearts": TRACKING} | fields
    sensors = {
        name: SensorStatus(rate_hz=250, **own)
        for name, own in (sensors or {"thorax": {}, "abdomen": {}}).items()
    }
    return Status(stream=stream, time_s=time_s, sensors=sensors, **fields)


def embedding(time_s, novelty=1.0, sensor="abdomen", stream="bed"):
    common, own = ([float(np.cos(w * time_s)), float(np.sin(w * time_s))] for w in (8, 14))
    return Embedding(
        stream=stream,
        time_s=time_s,
        model=1,
        common=common,
        specific={sensor: own},
        novelty=novelty,
        flags=[],
    )


def beat(time_s, bpm, source="fetal"):
    return Beat(stream="bed", time_s=time_s, source=source, emitted_s=time_s, bpm=bpm, quality=1.0)


def waveform(time_s, samples, rate_hz=250.0, sensor="abdomen"):
    rows = np.atleast_2d(samples)
    return Waveform(
        stream="bed",
        time_s=time_s,
        sensor=sensor,
        rate_hz=rate_hz,
        signal=rows.tolist(),
        residual=(rows / 8).tolist(),
    )


def values(part):
    return np.ldexp(np.array(part["levels"], float), np.array(part["exponents"])[:, None])


def report_data(path):
    """The report's data, with each excerpt's `items` unpacked."""
    data = json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1])
    for excerpt in data["excerpts"]:
        excerpt["items"] = json.loads(zlib.decompress(base64.b64decode(excerpt["packed"])))
    return data


def hues(canvas):
    """How many twelfths of the colour wheel are on a canvas."""
    return canvas.evaluate("""(canvas) => {
      const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      const seen = new Set();
      for (let i = 0; i < data.length; i += 4) {
        const [red, green, blue, alpha] = data.subarray(i, i + 4);
        const [x, y] = [2 * red - green - blue, Math.sqrt(3) * (green - blue)];
        const twelfth = Math.floor((Math.atan2(y, x) * 6) / Math.PI);
        if (alpha > 128 && Math.hypot(x, y) > 120) seen.add(twelfth);
      }
      return seen.size;
    }""")
