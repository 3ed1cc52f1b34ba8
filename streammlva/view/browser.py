"""Opens the page in the user's browser, where there is one."""

import os
import sys
import threading
import webbrowser


def open_page(address: str) -> None:
    # With no desktop, Python would start a text browser on top of our own output.
    has_desktop = sys.platform in ("darwin", "win32") or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    )
    if has_desktop:
        # A browser named by BROWSER is waited for until it exits.
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
