import pickle
import re

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from streammlva import Settings
from streammlva.cli import app
from streammlva.stream.events import End, Gap, Hearts, Marker, ModelEvent
from streammlva.view.report import Report
from tests.monitor.harness import run
from tests.monitor.jobs import ROOT
from tests.view.events import beat, embedding, hues, report_data, status, waveform

HOSTILE = "</script><b>x</b><!--{0}"


def written(folder, events, title="record", **options):
    report = Report(title, Settings(), **options)
    report.add(events)
    report.write(folder / "report.html")
    return folder / "report.html"


def second(time_s, novelty=1.0, bpm=140.0, sensor="abdomen"):
    noise = np.random.default_rng(time_s).normal(size=(2, 250))
    return [
        *(embedding(time_s + part, novelty, sensor) for part in (0.25, 0.75)),
        waveform(time_s, noise, sensor=sensor),
        beat(time_s + 0.5, bpm),
        status(time_s + 1, sensors={sensor: {}}),
    ]


def test_eight_hours_stay_light_and_keep_what_stood_out(tmp_path):
    report, held = Report("night", Settings()), []
    for time_s in range(8 * 3600):
        novelty, bpm = 50.0 if time_s == 12_345 else 1.0, 70.0 if time_s // 8 == 2501 else 140.0
        report.add(second(time_s, novelty, bpm))
        if time_s % 30 == 0:
            report.add(
                [Gap(stream="bed", time_s=time_s, sensor="a", duration_s=0.1, reason="lost")]
            )
        if time_s % 7200 == 7199:
            held.append(len(pickle.dumps(report)))
    report.write(tmp_path / "report.html")
    assert max(held) < 2_000_000 and held[-1] < 1.2 * held[0]
    assert (tmp_path / "report.html").stat().st_size < 1_000_000
    assert "760 earlier notes" in (tmp_path / "report.html").read_text("utf-8")
    data = report_data(tmp_path / "report.html")
    notable = {reason: e["start_s"] for e in data["excerpts"] for reason in e["reasons"]}
    del notable["most removed"]
    assert notable == {"highest novelty": 12_344, "lowest fetal rate": 20_008}
    assert np.diff([0, *(e["start_s"] for e in data["excerpts"]), 8 * 3600]).max() < 3600
    assert np.max(data["trend"]["novelty"], 0)[3] == 50
    assert np.min(data["trend"]["fetal"], 0)[2] == 70


def test_the_bytes_do_not_depend_on_the_batches_and_late_beats_find_their_excerpt(tmp_path):
    events = [event for time_s in range(40) for event in second(time_s)]
    events.sort(key=lambda event: event.kind == "beat")
    whole = written(tmp_path, events).read_bytes()
    report = Report("record", Settings())
    for event in events:
        report.add([event])
    report.write(tmp_path / "again.html")
    assert (tmp_path / "again.html").read_bytes() == whole
    first = report_data(tmp_path / "again.html")["excerpts"][0]["items"]
    assert [i["time_s"] for i in first if i["kind"] == "beat"] == [t + 0.5 for t in range(8)]


def test_a_record_with_no_windows_and_spurious_beats_shows_no_rate(page, tmp_path):
    nothing = status(hearts=Hearts(state="no fetal signal"))
    events = [beat(3, 140.0), beat(3.4, 141.0), nothing, End(stream="bed", time_s=30)]
    page.goto(written(tmp_path, events).as_uri())
    expect(page.locator("#trend canvas")).to_have_count(2)
    expect(page.locator(".tile.fetal strong")).to_have_text("none")
    expect(page.locator(".notes")).to_contain_text("No fetal signal")
    expect(page.locator("#toolbar")).to_be_hidden()


def test_a_record_with_no_hearts_leads_with_the_residual_and_shows_its_markers(page, tmp_path):
    # The tile tells of the whole record's samples, and not of the statuses' last seconds.
    shares = {"sensors": {"abdomen": {"explained": 0.4}}, "hearts": None}
    events = [e for t in range(8) for e in (*second(t, 1 + t // 7)[:3], status(t + 1, **shares))]
    page.goto(written(tmp_path, events).as_uri())
    expect(page.locator(".tile strong")).to_contain_text(["98%", "1.0"])
    expect(page.locator("#figure h2")).to_contain_text(["Signal and residual", "Novelty", "Common"])
    unmarked = page.locator(".overlay").evaluate("canvas => canvas.toDataURL()")
    events.append(Marker(stream="bed", time_s=2.5, label=HOSTILE))
    page.goto(written(tmp_path, events).as_uri())
    expect(page.locator("#markers td")).to_have_text(["2.500 s", HOSTILE])
    assert page.locator(".overlay").evaluate("canvas => canvas.toDataURL()") != unmarked
    assert page.locator("b").count() == 0


def test_it_opens_where_most_was_removed_and_keeps_the_viewers_choices(page, tmp_path):
    events = []
    for time_s in range(40):
        window, _, piece, *_ = second(time_s)
        piece = piece if time_s == 3 else replace(piece, residual=piece.signal)
        marker = Marker(stream="bed", time_s=time_s, label="rare" if time_s % 4 else "rarer")
        events += [replace(window, common=[1.0, 2.0, 3.0, 4.0]), piece, marker]
    page.goto(written(tmp_path, events, labels={"abdomen": ["abdomen", "b"]}).as_uri())
    expect(page.locator("#excerpt")).to_have_value(re.compile("0:00 to 0:08.*most removed"))
    expect(page.locator(".traces figcaption").first).to_have_text("abdomen")
    expect(page.locator("#settings")).to_contain_text("picksall")
    choices = {"Mean around": "rarer", "coordinates": "3 and 4", "Show": "clouds"}
    menus = {name: page.locator("label", has_text=name).locator("select") for name in choices}
    for name, choice in choices.items():
        menus[name].select_option(choice)
    expect(page.locator(".cloud").first).to_be_visible()
    assert {name: menu.input_value() for name, menu in menus.items()} == choices
    page.locator("footer").scroll_into_view_if_needed()
    page.locator(".cloud").last.scroll_into_view_if_needed()
    expect(page.locator("#later")).to_be_in_viewport()


def test_names_and_messages_stay_text(page, tmp_path):
    fit = {"model": 1, "fit": 2, "trigger": "timer", "requested_s": 1.0, "message": HOSTILE}
    events = [event for time_s in range(8) for event in second(time_s, sensor=HOSTILE)]
    events += [
        Gap(stream="bed", time_s=2, sensor=HOSTILE, duration_s=1, reason=HOSTILE),
        ModelEvent(stream="bed", time_s=3, outcome="failed", **fit),
    ]
    names = {HOSTILE: [HOSTILE, HOSTILE]}
    page.goto(written(tmp_path, events, HOSTILE, labels=names, units=names).as_uri())
    expect(page.locator("h1")).to_have_text(HOSTILE)
    caption = page.locator(".traces figcaption").first
    expect(caption).to_have_text(f"{HOSTILE} ({HOSTILE})")
    expect(page.locator(".notes")).to_contain_text(f"Fit 2 failed (timer): {HOSTILE}")
    assert page.locator("b").count() == 0


@pytest.mark.parametrize(
    ("name", "flags", "setting", "plot", "tile"),
    [
        ("pregnancy.edf", ["--preset", "fetal-ecg"], "presetfetal-ecg", ".trace", "13\\d bpm"),
        ("tori.csv", ["--window", "0"], "window_s0", ".cloud", "\\d\\d%"),
    ],
)
def test_replay_writes_a_page_that_draws(page, tmp_path, name, flags, setting, plot, tile):
    result = run("replay", ROOT / "replay_data" / name, "--out", tmp_path, *flags)
    assert result.returncode == 0, result.stderr
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".tile strong").first).to_have_text(re.compile(tile))
    expect(page.locator("#settings")).to_contain_text(setting)
    assert hues(page.locator(plot).first) >= 10
    assert hues(page.locator(".scatter").nth(1)) >= 10
    middle_s = float(page.locator("#figure").get_attribute("data-time-s"))
    page.locator("#trend canvas").first.click(position={"x": 50, "y": 30})
    assert float(page.locator("#figure").get_attribute("data-time-s")) < middle_s
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def test_it_shows_the_mean_beat_the_mean_rate_and_why_the_fetus_was_lost(page, tmp_path):
    spike = np.outer([3.0, 0.0], np.arange(250) == 125)
    events = [waveform(time_s, spike, sensor="abdomen") for time_s in range(12)]
    events += [beat(time_s + 0.5, (100.0, 200.0)[time_s % 2]) for time_s in range(12)]
    lost = Hearts(state="no fetal signal", reason="motion")
    events += [waveform(12, spike, sensor="abdomen"), status(12), status(13, hearts=lost)]
    names = {"labels": {"abdomen": [HOSTILE, "flat"]}, "units": {"abdomen": ["uV", "uV"]}}
    page.goto(written(tmp_path, events, **names).as_uri())
    expect(page.locator("#mean-beat polyline")).to_have_count(2)
    expect(page.locator("#mean-beat figcaption").first).to_contain_text(f"{HOSTILE} · 0.375 µV")
    expect(page.locator(".tile.fetal strong")).to_have_text("133 bpm")
    expect(page.locator(".tiles")).to_contain_text("motion 50%")
    expect(page.locator(".notes")).to_contain_text("Motion or loose electrodes")


def test_clean_reports_the_shares_of_the_file_that_it_wrote(page, tmp_path, capsys):
    noise = np.random.default_rng(0).normal(scale=2e-5, size=(3000, 11))
    cap = noise[:, 1:] + noise[:, :1] * np.arange(10) / 3
    before = pd.DataFrame(cap, columns=[f"E{k} (V)" for k in range(1, 11)]).assign(eye=noise[:, 0])
    before.to_csv(source := tmp_path / "cap.csv", index=False)
    out, report = tmp_path / "clean.csv", tmp_path / "pages" / "cap.html"
    command = ["clean", str(source), "--rate", "100", "--using", "eye", "--out", str(out)]
    assert app.run([*command, "--report", str(source)]) != 0
    assert "report.html" in capsys.readouterr().err and not out.exists()
    assert app.run([*command, "--report", str(report)]) == 0
    shares = (1 - pd.read_csv(out).var() / before.var())[before.columns[:10]].clip(0).to_numpy()
    ((_, comparison),) = report_data(report)["comparisons"]
    np.testing.assert_allclose(comparison["explained"], shares, atol=1e-3)
    page.goto(report.as_uri())
    captions = page.locator(".traces figcaption")
    expect(captions).to_contain_text(["E10 (µV)", f"Removed: {shares[9]:.0%}"])
    page.locator(".bars").click(position={"x": 55, "y": 20})
    expect(captions).to_contain_text(["E1 (µV)", "Removed: 0%"])
