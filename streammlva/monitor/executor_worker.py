"""A worker's side of a job: a pickled call in, its pickled outcome out.

Run as a program, this is one process of a `LocalPool`, talking to its parent on private pipes.
"""

import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from concurrent.futures import Future
from importlib import import_module
from typing import IO

from threadpoolctl import threadpool_limits


def write_frame(pipe: IO[bytes], payload: bytes) -> None:
    """Pickling the bytes marks where they end, so `pickle.load` reads them back."""
    pickle.dump(payload, pipe)
    pipe.flush()


def run_pickled(call: bytes) -> bytes:
    """Pickled (result, error) of a pickled (function, arguments, keywords).

    It raises only if this process cannot load the call, which is no fault of the job.
    """
    function, arguments, keywords = pickle.loads(call)
    try:
        with threadpool_limits(1):
            return pickle.dumps((function(*arguments, **keywords), None))
    except Exception as error:  # noqa: BLE001 - raised again by the caller's future
        error.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
        return pickle.dumps((None, error))


def settle(future: Future, outcome: bytes) -> None:
    """Give a future the outcome that `run_pickled` returned."""
    result, error = pickle.loads(outcome)
    if error is None:
        future.set_result(result)
    else:
        future.set_exception(error)


def _read_until_parent_ends(pipe: IO[bytes], calls: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            calls.put(pickle.load(pipe))
    finally:
        # The pipe closes however the parent ends, SIGKILL included; leave even in mid-job.
        os._exit(0)


def _serve(niceness: int, preload: list[str]) -> None:
    inward, outward = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A job that prints or reads must not touch the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if hasattr(signal, "SIGTTOU"):  # a terminal may stop a background group that prints
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read_until_parent_ends, args=(inward, calls), daemon=True).start()
    for module in preload:
        import_module(module)
    if niceness and hasattr(os, "nice"):
        os.nice(niceness)
    while True:
        write_frame(outward, run_pickled(calls.get()))


if __name__ == "__main__":
    try:
        _serve(int(sys.argv[1]), sys.argv[2:])
    except BrokenPipeError:
        pass
    except BaseException:  # noqa: BLE001 - a normal exit would wait for the reading thread's pipe
        traceback.print_exc()
    os._exit(1)
