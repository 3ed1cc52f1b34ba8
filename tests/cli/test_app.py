import subprocess
import sys

import pytest

from streammlva.cli.app import COMMANDS, run

SLOW = {"scipy", "river", "matplotlib", "edfio", "wfdb", "pandas", "dask", "zmq", "numpy"}


def modules_after(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(result.stdout.splitlines()[-1].split())


@pytest.mark.parametrize(
    "code", ["import streammlva", "from streammlva.cli.app import run; run([])"]
)
def test_import_and_help_load_no_slow_library(code):
    assert not modules_after(code) & SLOW


def test_a_sender_needs_neither_scipy_nor_river():
    assert modules_after("from streammlva import Sender, Subscriber") & SLOW == {"numpy", "zmq"}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    assert run([command, "--help"]) == 0
    assert f"streammlva {command}" in capsys.readouterr().out


@pytest.mark.parametrize("arguments", [["nonsense"], ["replay"], ["monitor", "--window", "wide"]])
def test_a_wrong_command_line_gets_one_line(arguments, capsys):
    assert run(arguments) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
