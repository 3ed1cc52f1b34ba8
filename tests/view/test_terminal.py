import io

from rich.console import Console

from streammlva.stream.events import End
from streammlva.view import cards
from streammlva.view.terminal import show
from tests.monitor.jobs import wait_until
from tests.view.events import embedding, status


def console(terminal, height=30):
    environment = {"TERM": "xterm"}
    size = {"width": 80, "height": height}
    return Console(file=io.StringIO(), force_terminal=terminal, _environ=environment, **size)


def last_frame(screen):
    return screen.file.getvalue().rsplit("╭", 1)[-1]


def test_a_pipe_gets_a_plain_line_for_each_change_and_every_few_seconds():
    screen = console(terminal=False)
    faulty = {"a": {"bad_channels": {"\x1b[2J": "flat"}}}
    warming = [status(time_s, "[b]x", state="warming up") for time_s in (1, 2)]
    running = [status(time_s, "[b]x") for time_s in (3, 4, 5, 6)]
    show([*warming, *running, status(7, "[b]x", faulty), End(stream="[b]x", time_s=8)], screen)
    assert screen.file.getvalue().splitlines() == [
        "0:01  [b]x  Warming up  Learning from the first signal.",
        "0:03  [b]x  Tracking  fetal 141 bpm  maternal 78 bpm",
        "0:05  [b]x  Tracking  fetal 141 bpm  maternal 78 bpm",
        "0:07  [b]x  Tracking, with a warning  fetal 141 bpm  maternal 78 bpm  "
        "Channel ?[2J of a: flat",
        "0:08  [b]x  Stream ended",
    ]


def test_a_terminal_without_unicode_gets_plain_lines():
    with io.TextIOWrapper(io.BytesIO(), "ascii") as file:
        show(
            [embedding(1, stream="béd"), status(stream="béd")],
            Console(file=file, force_terminal=True),
        )
        assert file.buffer.getvalue().startswith(b"0:30  b?d  Tracking  fetal 141 bpm")


def test_a_terminal_withdraws_its_rate_while_no_event_comes(monkeypatch):
    screen = console(terminal=True)

    def events():
        yield from (embedding(number / 16) for number in range(100))
        yield status()
        wait_until(lambda: "141 bpm" in last_frame(screen))
        monkeypatch.setattr(cards, "STALE_S", 0.0)
        wait_until(lambda: "Daemon lost" in last_frame(screen))

    monkeypatch.setattr(cards, "STALE_S", 1000.0)
    show(events(), screen)
    frame = last_frame(screen)
    assert "--- bpm" in frame
    assert "141 bpm" not in frame
    assert sum("⠁" <= character <= "⣿" for character in frame) > 40


def test_of_more_streams_than_fit_those_in_trouble_are_shown():
    screen = console(terminal=True, height=10)
    silent = status(stream="[red]z", sensors={"a": {"state": "silent"}})
    show([*(status(stream=f"bed {number}") for number in range(20)), silent], screen)
    assert all(text in last_frame(screen) for text in ("[red]z", "No signal", "and 16 more"))
