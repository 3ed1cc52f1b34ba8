"""The `streammlva` program: finds the command, and turns bad input into one line."""

import io
import logging
import os
import sys
from importlib import import_module

import typer

from streammlva.errors import InputError

COMMANDS = (
    "demo",
    "info",
    "clean",
    "replay",
    "fit",
    "monitor",
    "send",
    "subscribe",
    "view",
    "lsl",
    "keygen",
)
BAD_INPUT = 2
INTERRUPTED = 130


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("streammlva"))
        raise typer.Exit


def _program(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """What two or more live sensors share, and what each sees alone."""


def _build(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_program)
    for name in arguments[:1] if arguments[0] in COMMANDS else COMMANDS:
        app.command(name)(getattr(import_module(f"streammlva.cli.{name}"), name))
    return app


def _refuse(message: str) -> int:
    print("streammlva:", " ".join(message.splitlines()), file=sys.stderr)
    return BAD_INPUT


def run(arguments: list[str]) -> int:
    """Run one command line and return its exit status."""
    arguments = arguments or ["--help"]
    try:
        return _build(arguments)(arguments, prog_name="streammlva", standalone_mode=False) or 0
    except InputError as error:
        return _refuse(str(error))
    except typer.TyperException as error:
        return _refuse(f"{error.format_message()} See --help.")
    except (typer.Abort, KeyboardInterrupt):
        return INTERRUPTED
    except BrokenPipeError:
        # The reader left, as `head` does; keep the interpreter's last flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def main() -> None:
    # The matrices are small: BLAS threads cost more than they save, and change the rounding.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may hold what the locale cannot show
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("streammlva").setLevel(logging.INFO)
    sys.exit(run(sys.argv[1:]))
