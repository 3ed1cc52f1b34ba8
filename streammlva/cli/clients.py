"""The flags that the daemon's clients share."""

from pathlib import Path
from typing import Annotated

import typer

LISTEN_ENDPOINT = "tcp://127.0.0.1:5555"
PUBLISH_ENDPOINT = "tcp://127.0.0.1:5556"

To = Annotated[str, typer.Option("--to", metavar="ENDPOINT", help="The daemon's --listen.")]
From = Annotated[
    list[str] | None,
    typer.Option(
        "--from",
        metavar="ENDPOINT",
        help=f"A daemon's --publish; repeat for several. [default: {PUBLISH_ENDPOINT}]",
    ),
]
Streams = Annotated[
    list[str] | None,
    typer.Option("--stream", metavar="ID", help="Only this stream; repeat for several."),
]
Key = Annotated[
    Path | None, typer.Option("--key", metavar="FILE", help="This client's .key_secret file.")
]
ServerKey = Annotated[
    Path | None, typer.Option("--server-key", metavar="FILE", help="The daemon's .key file.")
]
ServerKeys = Annotated[
    list[Path] | None,
    typer.Option(
        "--server-key", metavar="FILE", help="The daemons' .key file, or one for each --from."
    ),
]
