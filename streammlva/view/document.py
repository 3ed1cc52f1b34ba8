"""One HTML file with its style and scripts inside, and a policy that lets nothing else load."""

import base64
import hashlib
import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

DISCLAIMER = "Research software, not a medical device."
# In the order in which they need each other.
_SHARED_SCRIPTS = (
    "dom.js",
    "plot.js",
    "scene.js",
    "traces.js",
    "clouds.js",
    "removal.js",
    "figure.js",
    "trend.js",
)


def static(name: str) -> str:
    return (files("streammlva.view") / "static" / name).read_text(encoding="utf-8")


def document(title: str, body: str, *own_scripts: str) -> bytes:
    """`body` is HTML, in which the caller has escaped its text."""
    style = static("style.css")
    script = "\n".join(['"use strict";', *map(static, _SHARED_SCRIPTS + own_scripts)])
    policy = (
        f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'"
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{escape(title)}</title>
<link rel="icon" href="data:,">
<style>{style}</style>
</head>
<body>
{body}
<script>{script}</script>
</body>
</html>
""".encode(errors="replace")


def script_data(data: object) -> str:
    """JSON for a script element, inside which only "<" could end it early."""
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


def tile(style: str, name: str, value: str, remark: str) -> str:
    return (
        f'<div class="card tile {style}"><h3>{escape(name)}</h3>'
        f"<strong>{value}</strong><small>{escape(remark)}</small></div>"
    )


def table_rows(rows: Iterable[Sequence[str]]) -> str:
    cells = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
    return "\n".join(f"<tr>{row}</tr>" for row in cells)


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
