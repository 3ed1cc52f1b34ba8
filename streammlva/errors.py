"""The errors that are the input's fault, and how a message names an argument to its reader."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any

_BY_KEYWORD = ContextVar("by_keyword", default=False)


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the cure.

    Example:
        >>> from streammlva import Settings
        >>> Settings(window_s=-1)
        Traceback (most recent call last):
        streammlva.errors.InputError: window must be 0 or more, not -1
    """


class FitError(InputError):
    """The reference batch cannot give a meaningful model."""


@contextmanager
def naming_keywords() -> Iterator[None]:
    """Within it, errors and warnings are for the caller of a function, and not of a command."""
    token = _BY_KEYWORD.set(True)
    try:
        yield
    finally:
        _BY_KEYWORD.reset(token)


def worded(for_command: str, for_function: str) -> str:
    return for_function if _BY_KEYWORD.get() else for_command


def option(keyword: str, placeholder: str = "") -> str:
    """An argument as the reader of a message gives it: `rate_hz`, or `--rate HZ`."""
    flag = keyword.removesuffix("_s").removesuffix("_hz").replace("_", "-")
    return worded(f"--{flag} {placeholder}".rstrip(), keyword)


def import_extra(module: str, extra: str, subject: str) -> Any:
    """Import an optional dependency, or say how to install what `subject` needs."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{subject} needs the extra {extra}: in your clone of streammlva, run "
            f"pip install '.[{extra}]' (or '.[all]')"
        ) from None
