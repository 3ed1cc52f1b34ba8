from streammlva.monitor.streams import FairQueue


def test_streams_are_served_in_the_order_in_which_their_work_came():
    queue = FairQueue()
    queue.next(["late in the list"], 0.0)
    assert queue.next(["first in the list", "late in the list"], 0.001) == "late in the list"
    assert queue.next([], 0.002) is None


def test_a_busy_stream_gives_way_but_not_for_ever():
    queue = FairQueue()
    queue.next(["flood"], 0.0)
    queue.served("flood", 0.0, 1.0)
    assert queue.next(["flood", "calm"], 1.01) == "calm"
    assert queue.next(["flood", "another"], 1.06) == "flood"
