import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.view.events import DEADLINE_S

# The browser looks up no name and talks to nothing but the tests' own servers.
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("no chromium on PATH")
    expect.set_options(timeout=DEADLINE_S * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)


@pytest.fixture
def page(browser):
    """A tab in which no script may fail, and nothing may be asked of another origin."""
    errors, addresses = [], []
    with browser.new_context(viewport={"width": 820, "height": 900}) as context:
        page = context.new_page()
        page.set_default_timeout(DEADLINE_S * 1000)
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("console", lambda line: "Policy" in line.text and errors.append(line.text))
        page.on("request", lambda request: addresses.append(request.url))
        yield page
    assert not errors
    assert len({address.split("/")[2] for address in addresses}) == 1
