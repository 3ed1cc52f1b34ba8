"""The manual's `python` and `sh` blocks run, page by page, and its links lead somewhere."""

import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import streammlva
from streammlva import Sender, Settings
from tests.conftest import ROOT
from tests.monitor.harness import Monitor, Watcher, of, run
from tests.transport.lsl_scenes import can_isolate

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
MAKE_TUTORIALS = ROOT / "tools" / "make-tutorials"
TUTORIALS = runpy.run_path(str(MAKE_TUTORIALS))["PAGES"]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def script(page):
    """One Python program, so that a page's blocks share their variables and their files."""
    return "\n".join(
        code
        if language == "python"
        else f"__import__('subprocess').run(['sh', '-ec', {code!r}], check=True)"
        for language, code in BLOCK.findall(page.read_text())
    )


@pytest.mark.parametrize(
    "page", [p for p in PAGES if script(p) and p.stem not in TUTORIALS], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "replay_data", tmp_path / "replay_data")
    (tmp_path / "page.py").write_text(script(page))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_gives_its_picture(name, tmp_path, request):
    text = (ROOT / "docs" / f"{name}.md").read_text()
    if "curl" in text:
        request.getfixturevalue("data")
    if "pylsl" in text and not can_isolate():
        pytest.skip("liblsl multicasts, and no network namespace can be made to contain it")
    command = [sys.executable, MAKE_TUTORIALS, name, "--out", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "images" / f"{name}.png").stat().st_size > 20_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if target.name == "api.md" and anchor:
            assert f"::: {anchor}\n" in target.read_text()
        elif anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


def test_the_wire_client_runs():
    runpy.run_path(str(ROOT / "docs/examples/client.py"))


def test_the_manuals_preset_works_in_replay_and_monitor(tmp_path, monkeypatch):
    text = (ROOT / "docs/presets.md").read_text()
    code, entry = re.findall(r"^```(?:py|toml)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    (tmp_path / "bursts.py").write_text(code)
    ((group, names),) = tomllib.loads(entry)["project"]["entry-points"].items()
    (installed := tmp_path / "bursts-1.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: bursts\nVersion: 1\n")
    (installed / "entry_points.txt").write_text(f"[{group}]\nbursts = {names['bursts']}\n")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), str(ROOT)]))
    heart, muscle = np.random.default_rng(0).normal(size=(2, 1500))
    muscle[1200:1300] *= 20
    table = np.column_stack([heart, heart + muscle / 4])
    np.savetxt(path := tmp_path / "arm.csv", table, delimiter=",", header="ecg,emg", comments="")
    done = run("replay", path, "--rate", 100, "--preset", "bursts", "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    with (
        Monitor(tmp_path, config='preset = "bursts"') as daemon,
        Watcher(daemon.publish) as watcher,
    ):
        watcher.join()
        with Sender(daemon.listen, rates={"ecg": 100, "emg": 100}) as sender:
            sender.send("ecg", table[:, 0])
            sender.send("emg", table[:, 1])
        (marker,) = of("marker", watcher.to_the_end())
    assert 11.5 < marker.time_s < 12.5 and of("embedding", watcher.seen)
    assert (tmp_path / "out/markers.csv").read_text() == f'time_s,label\n{marker.time_s},"burst"\n'


def test_the_api_reference_has_every_export():
    text = (ROOT / "docs/api.md").read_text()
    names = [name for name in dir(streammlva) if name != "__version__"]
    assert [name for name in names if f"::: streammlva.{name}\n" not in text] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[2:] if f"(docs/{page.name})" not in readme] == []


def test_every_setting_is_documented():
    text = (ROOT / "docs/commands.md").read_text()
    assert [name for name in Settings.__struct_fields__ if f"`{name}`" not in text] == []
