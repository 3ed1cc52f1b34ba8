import json

import msgspec
import numpy as np

from streammlva.stream.events import End
from streammlva.view.feed import Feed
from streammlva.view.history import MAX_BUCKETS
from tests.view.events import embedding, status, values, waveform


def ask(feed, last=None):
    answer = feed.since(last["run"], last["taken"]) if last else feed.since("", 0)
    answer = json.loads(msgspec.json.encode(answer))
    return answer | {"times": [item["time_s"] for item in answer["items"]]}


def test_a_page_gets_each_item_once_and_a_new_run_from_its_start():
    feed = Feed()
    feed.add(embedding(1))
    first = ask(feed)
    for event in (embedding(2), embedding(3), End(stream="bed", time_s=3)):
        feed.add(event)
    second = ask(feed, first)
    assert (first["times"], second["times"], ask(feed, second)["times"]) == ([1], [2, 3], [])
    feed.add(status(0))
    assert ask(feed)["times"] == []
    feed.add(embedding(0.5))
    assert ask(feed, second)["times"] == [0.5]


def test_only_the_recent_past_is_kept():
    feed = Feed()
    for time_s in np.arange(0, 900, 1 / 32).tolist():
        feed.add(embedding(time_s))
    times = ask(feed)["times"]
    assert times[-1] - times[0] == 30
    rows = feed.trend.rows()["novelty"]
    assert len(rows) == MAX_BUCKETS
    assert 300 < rows[0][0] < 301
    seen = [json.loads(bytes(own))["time_s"] for own in feed.summary({})["seen"]]
    assert len(seen) == 1000 and np.histogram(seen, 9, (0, 900))[0].min() > 70


def test_waveforms_need_no_window_and_bring_the_chosen_channel():
    feed = Feed()
    for time_s in range(100):
        feed.add(waveform(time_s, np.outer(np.arange(20), np.ones(250))))
    pieces = json.loads(msgspec.json.encode(feed.since("", 0, {"abdomen": 17})))["items"]
    assert 30 <= len(pieces) <= 32
    assert values(pieces[-1]["signal"])[:, 0].tolist() == pieces[-1]["channels"] == [*range(8), 17]
