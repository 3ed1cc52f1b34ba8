"""The live page in a real browser, against a real daemon and senders."""

import re
import signal
import subprocess
from itertools import islice

import numpy as np
from playwright.sync_api import expect

from streammlva import Sender
from streammlva.view.comparison import share_range
from tests.monitor.harness import PROGRAM, Monitor, spawned
from tests.monitor.jobs import ROOT, wait_until
from tests.view.events import hues
from tests.view.viewer import viewing

NAME = "<b>x</b>"
FETAL_BPM, MATERNAL_BPM = re.compile(r"^1[1-4]\d$"), re.compile(r"^[78]\d$")
NO_DIGITS = re.compile(r"^\D+$")
PREVIEWS = "[...streamView.scene.pieces.values()].flat().some((piece) => piece.preview)"


def sending(daemon, stream):
    recording = ROOT / "replay_data" / "pregnancy.edf"
    flags = ["--preset", "fetal-ecg", "--stream", stream, "--speed", 3, "--loop"]
    command = [*PROGRAM, "send", recording, "--to", daemon.listen, *flags]
    return spawned(*command, stderr=subprocess.DEVNULL)


def plots(page):
    """The time at the figure's right edge, and the pixels of a trace and of an embedding."""
    canvases = [page.locator(kind).first for kind in (".trace", ".scatter")]
    pictures = [canvas.evaluate("canvas => canvas.toDataURL()") for canvas in canvases]
    return float(page.locator("#figure").get_attribute("data-time-s")), *pictures


def assert_advancing(page):
    time_s, trace, scatter = plots(page)
    wait_until(lambda: plots(page)[0] > time_s + 1)
    assert not {trace, scatter} & set(plots(page))


def assert_withdrawn(page, headline):
    expect(page.locator("#headline")).to_have_text(headline)
    expect(page.locator("#banner")).to_be_in_viewport()
    for heart in ("#fetal", "#maternal"):
        assert NO_DIGITS.match(page.locator(heart).inner_text())


def test_the_page_follows_a_stream_and_each_loss(page, tmp_path):
    headline, fetal = page.locator("#headline"), page.locator("#fetal")
    with (
        Monitor(tmp_path, config='preset = "fetal-ecg"') as daemon,
        viewing("--from", daemon.publish) as (viewer, address),
    ):
        page.goto(address)
        expect(headline).to_have_text("Waiting for a stream")
        expect(page.locator("header")).to_contain_text("not a medical device")
        with sending(daemon, NAME) as sender:
            expect(headline).to_have_text("Warming up")
            page.wait_for_function(f"() => {PREVIEWS} && document.querySelector('.overlay')")
            expect(fetal).to_have_text(FETAL_BPM)
            expect(page.locator("#maternal")).to_have_text(MATERNAL_BPM)
            expect(page.locator("h1")).to_have_text(NAME)
            assert_advancing(page)
            assert not page.evaluate(PREVIEWS)
            assert hues(page.locator(".trace").first) >= 10
            expect(page.locator(".traces figcaption").first).to_contain_text("thorax · Thorax_1")

            page.locator("#pause").click()
            held_s, facts = plots(page)[0], page.locator("#facts")
            for _ in range(2):
                expect(facts).not_to_have_text(facts.inner_text())
            assert plots(page)[0] == held_s
            page.locator("#pause").click()
            assert_advancing(page)

            viewer.send_signal(signal.SIGSTOP)
            assert_withdrawn(page, "Connection lost")
            viewer.send_signal(signal.SIGCONT)
            expect(fetal).to_have_text(FETAL_BPM)

            with sending(daemon, "second"):
                sender.kill()
                assert_withdrawn(page, "No signal")
                page.get_by_text("All streams (2)").click()
                cards = page.locator(".stream-card")
                expect(cards.locator("h2")).to_have_text([NAME, "second"])
                expect(cards.first).to_contain_text("No signal")
                assert page.locator("b").count() == 0
                expect(cards.last.locator("strong.fetal")).to_have_text(FETAL_BPM)
                cards.last.click()
                expect(fetal).to_have_text(FETAL_BPM)
                assert_advancing(page)
                daemon.kill()
                assert_withdrawn(page, "Daemon lost")


def test_a_cap_is_drawn_in_its_warm_up_and_any_channel_can_be_chosen(page, tmp_path):
    noise = np.random.default_rng(0).normal(scale=2e-5, size=(9000, 13))
    eye, cap = noise[:, 0], noise[:, 1:] + noise[:, :1]
    cap[:, 10] += 0.005  # tells the eleventh channel's samples from all the others
    labels = {"eeg": [f"E{k}" for k in range(1, 13)]}
    units = {"eeg": ["V"] * 12}
    with (
        Monitor(tmp_path, config="warmup_s = 30\nhop_s = 0.1") as daemon,
        viewing("--from", daemon.publish) as (_, address),
        Sender(daemon.listen, rates={"eeg": 100, "eog": 100}, labels=labels, units=units) as sender,
    ):
        page.goto(address)
        seconds = iter(range(0, 9000, 100))

        def send(count):
            for at in islice(seconds, count):
                sender.send("eeg", cap[at : at + 100])
                sender.send("eog", eye[at : at + 100])

        def send_until(locator):
            wait_until(lambda: send(1) or page.wait_for_timeout(1000) or locator.is_visible())

        send_until(page.locator(".overlay").first)
        expect(page.locator("#headline")).to_have_text("Warming up")
        page.locator("#controls select").first.select_option("E11")
        expect(page.locator(".traces figcaption").first).to_have_text("eeg · E11 (µV)")
        low, high = page.evaluate(
            "(({y0, y1}) => [y0, y1])(streamView.figure.removals[0].kept.plot)"
        )
        assert 0.004 < low < 0.005 < high < 0.006
        send(30)
        send_until(page.locator(".tile", has_text="Anomaly"))
        page.wait_for_function("() => streamView.seen.length > 100")
        expect(page.locator(".traces figcaption").first).to_contain_text("E11")

        page.locator("#pause").click()
        held = "[...streamView.figure.comparisons.values()].map(({ explained }) => explained)"
        shares, time_s = page.evaluate(held), page.evaluate("streamView.timeS")
        send(3)
        page.wait_for_function(f"() => streamView.history.status.time_s > {time_s + 1}")
        assert page.evaluate(held) == shares
        tiles = page.locator(".tile", has_text="Explained").locator("strong")
        expect(tiles).to_have_text([share_range(own) for own in shares])
        expect(tiles.first).to_contain_text("% to ")
