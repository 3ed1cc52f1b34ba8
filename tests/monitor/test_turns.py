from streammlva.monitor.turns import Turns


def test_streams_are_served_in_the_order_in_which_their_work_came():
    turns = Turns()
    turns.next(["late in the list"], 0.0)
    assert turns.next(["first in the list", "late in the list"], 0.001) == "late in the list"
    assert turns.next([], 0.002) is None


def test_a_busy_stream_gives_way_but_not_for_ever():
    turns = Turns()
    turns.next(["flood"], 0.0)
    turns.served("flood", 0.0, 1.0)
    assert turns.next(["flood", "calm"], 1.01) == "calm"
    assert turns.next(["flood", "another"], 1.06) == "flood"
