import numpy as np

from streammlva import FetalEcg, Processor
from streammlva.ecg.scoring import beat_f1
from tests.stream.scenes import feed, of_kind


def run(abdomen, thorax=None, rate_hz=250.0, cuts=(), **options):
    sensors = {"abdomen": abdomen} if thorax is None else {"thorax": thorax, "abdomen": abdomen}
    processor = Processor(dict.fromkeys(sensors, rate_hz), preset=FetalEcg(), **options)
    return feed(processor, sensors, cuts)


def beats(events, source="fetal"):
    return [beat for beat in of_kind(events, "beat") if beat.source == source]


def times_s(events, source="fetal"):
    return np.array([beat.time_s for beat in beats(events, source)])


def fetal_f1(scene, events):
    return beat_f1(scene.fetal_beats_s, times_s(events), (0, len(scene.abdomen) / scene.rate_hz))


def hearts(events):
    return {status.time_s: status.hearts for status in of_kind(events, "status")}
