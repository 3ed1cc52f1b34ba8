"""Run by _release.py, with the code to be measured on PYTHONPATH."""

import json
import sys
import time
from pathlib import Path

import msgspec
import numpy as np

from streammlva import Processor, Settings
from streammlva.presets import find_preset

file, rate_hz, chunk, preset_name, changes = json.loads(sys.argv[1])
sensors, preset = dict(np.load(file)), find_preset(preset_name)
base = msgspec.structs.asdict(preset.settings if preset else Settings())
waveforms = changes.pop("waveforms", False)
settings = msgspec.convert(base | changes, Settings)
processor = Processor(dict.fromkeys(sensors, rate_hz), settings, preset=preset, waveforms=waveforms)
count, start = min(map(len, sensors.values())), time.process_time()
for first in range(0, count, chunk):
    for name, samples in sensors.items():
        processor.push(name, samples[first : first + chunk])
if error := processor.finish()[-1].error:
    sys.exit(error)
speed = count / rate_hz / (time.process_time() - start)
# getrusage would include the parent's peak.
lines = Path("/proc/self/status").read_text().splitlines()
peak_kb = next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))
print(json.dumps([speed, peak_kb * 1024 / 1e6]))
