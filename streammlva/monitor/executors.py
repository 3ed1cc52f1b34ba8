"""Where refits and replays run: local worker processes, or a Dask cluster backed by them.

The standard process pool does not serve a daemon: one killed worker breaks it for good, its
workers outlive a killed parent, and it cannot stop a running job.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from typing import Any

from streammlva.errors import InputError, import_extra
from streammlva.monitor import executor_worker

_ONE_BLAS_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)

_Job = tuple[Future, tuple[Callable[..., Any], tuple, dict]]


class WorkerLost(RuntimeError):
    """The process that ran a job ended before the job did."""


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def open_executor(
    workers: int,
    scheduler: str | None = None,
    *,
    preload: Sequence[str] = (),
    niceness: int = 0,
    patience_s: float | None = None,
) -> Executor:
    """A `LocalPool`, or with a scheduler's address a Dask executor that falls back to one."""
    if scheduler is None:
        return LocalPool(workers, preload=preload, niceness=niceness)
    import_extra("distributed", "dask", "--scheduler")
    from streammlva.monitor.executor_dask import DaskExecutor, check_address

    check_address(scheduler)
    return DaskExecutor(scheduler, LocalPool(workers, niceness=niceness), workers, patience_s)


class LocalPool(Executor):
    """At most `workers` fresh processes, each with one BLAS thread; `submit` never blocks.

    A killed worker fails its own job with `WorkerLost` and is replaced. Workers start with their
    first job, or at once if there are modules to `preload`. `shutdown(cancel_futures=True)` also
    kills the running jobs, and so does leaving a `with` block by an exception.

    >>> with LocalPool(1) as pool:
    ...     pool.submit(pow, 2, 10).result()
    1024
    """

    def __init__(self, workers: int, *, preload: Sequence[str] = (), niceness: int = 0) -> None:
        if workers < 1:
            raise InputError(f"the number of workers must be 1 or more, not {workers}")
        self._command = [sys.executable, "-P", "-m", executor_worker.__name__]
        self._command += [str(niceness), *preload]
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._processes: set[subprocess.Popen[bytes]] = set()
        self._closed = self._killed = False
        self._threads = [
            threading.Thread(target=self._serve, args=(bool(preload),), name="pool", daemon=True)
            for _ in range(workers)
        ]
        for thread in self._threads:
            thread.start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        future: Future = Future()
        with self._lock:
            if self._closed:
                raise RuntimeError("cannot submit a job after shutdown")
            self._jobs.put((future, (fn, args, kwargs)))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._closed = True
            if cancel_futures:
                self._killed = True
                for process in self._processes:
                    process.kill()
            for _ in self._threads:
                self._jobs.put(None)
        if wait:
            for thread in self._threads:
                thread.join()

    def kill(self, pid: int) -> None:
        """End that process, if it is one of the workers."""
        with self._lock:
            for process in self._processes:
                if process.pid == pid:
                    process.kill()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.shutdown(cancel_futures=kind is not None)

    def _serve(self, start_now: bool) -> None:
        process = None
        if start_now:
            with contextlib.suppress(OSError):  # the first job tries again, and tells
                process = self._start()
        while (job := self._jobs.get()) is not None:
            future, call = job
            if self._killed:
                future.cancel()
            if future.set_running_or_notify_cancel():
                try:
                    if process is None or process.poll() is not None:
                        self._stop(process)
                        process = self._start()
                    executor_worker.settle(future, self._run(process, pickle.dumps(call)))
                except Exception as error:  # noqa: BLE001 - raised by the caller's future
                    future.set_exception(error)
            del job, future, call  # an idle worker holds on to no reference batch
        self._stop(process)

    def _start(self) -> subprocess.Popen[bytes]:
        environment = os.environ | _ONE_BLAS_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)}
        # In a group of its own, a worker leaves Ctrl-C to its parent. Not in a session: Linux
        # shares the processor evenly between those, whatever their niceness.
        process = subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            process_group=0,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        with self._lock:
            self._processes.add(process)
            if self._killed:
                process.kill()
        return process

    def _run(self, process: subprocess.Popen[bytes], call: bytes) -> bytes:
        assert process.stdin and process.stdout
        try:
            executor_worker.write_frame(process.stdin, call)
            return pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self._stop(process)
            code = process.returncode
            how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
            raise WorkerLost(f"the worker process {how}") from None

    def _stop(self, process: subprocess.Popen[bytes] | None) -> None:
        if process is None:
            return
        with contextlib.suppress(OSError), process:  # closes the pipes, and reaps
            process.kill()
        with self._lock:
            self._processes.discard(process)
