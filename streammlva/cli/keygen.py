"""`streammlva keygen`"""

from pathlib import Path
from typing import Annotated

import typer

from streammlva.errors import InputError


def keygen(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="One key pair each. [default: daemon, client]"),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the files.")] = Path("keys"),
) -> None:
    """Make keys for encrypted, authenticated transport.

    NAME.key is public. NAME.key_secret stays on the machine that uses it.
    """
    from streammlva.transport.keys import key_paths, write_key_pair

    pairs = [key_paths(out, name) for name in dict.fromkeys(names or ["daemon", "client"])]
    for path in (path for pair in pairs for path in pair):
        if path.exists():
            raise InputError(f"{path} exists: choose another name, or delete it first")
    out.mkdir(parents=True, exist_ok=True)
    for pair in pairs:
        write_key_pair(*pair)
        print(*pair, sep="\n")
