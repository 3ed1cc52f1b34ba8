"""Runs jobs on a Dask cluster while it has workers, and on a local executor while it has none."""

import asyncio
import contextlib
import logging
import pickle
import threading
import uuid
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from concurrent.futures import wait as wait_for_all
from typing import Any

from distributed import Client, KilledWorker
from distributed.comm import get_address_host_port

from streammlva.errors import InputError
from streammlva.monitor.executor_worker import run_pickled, settle

logger = logging.getLogger(__name__)

# A busy scheduler answers within this; a job waits no longer for one that is gone.
ANSWER_S = 5.0
# Between two looks at the cluster, and between two attempts to reach it.
POLL_S = 1.0
# Long enough to say goodbye to a healthy scheduler, short enough for a prompt exit.
CLOSE_S = 0.4

_Call = tuple[Callable[..., Any], tuple, dict]


def check_address(address: str) -> tuple[str, int]:
    try:
        return get_address_host_port(address)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"--scheduler must look like tcp://HOST:8786, not {address!r}") from error


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


class DaskExecutor(Executor):
    """No call waits for the network: a thread of its own connects, reconnects and watches.

    A job that the cluster cannot finish, for whatever reason but the job's own exception, runs
    again on `fallback`, which is shut down with this executor. Jobs must bear running twice.

    A job that the cluster has held for `patience_s` runs on `fallback` too, and the first outcome
    counts: Dask takes minutes to give up a frozen worker, and a slow one may yet be first.

    With `spread`, a job goes by preference to the worker with the fewest for its threads. Dask
    itself does not count a job that has seceded. Such jobs last, and so outlive workers by no
    fault of their own: one that Dask gives up for that fails, and can be submitted again.
    """

    def __init__(
        self,
        address: str,
        fallback: Executor,
        fallback_workers: int,
        patience_s: float | None = None,
        spread: bool = False,
    ) -> None:
        self._address, self._patience_s, self._spread = address, patience_s, spread
        self._sent_to: dict[str, str] = {}
        self._fallback = fallback
        self._client: Client | None = None
        self._trouble: str | None = ""  # None while the cluster works, "" before the first look
        self._unfinished: set[Future] = set()
        self._closed = False
        self._loop = asyncio.new_event_loop()
        self._looked = asyncio.Event()
        self._local_slot = asyncio.Semaphore(fallback_workers)
        self._remote: set[asyncio.Task] = set()
        self._overtaken: set[asyncio.Task] = set()
        self._watcher = self._loop.create_task(self._watch())
        self._thread = threading.Thread(target=self._spin, name="dask", daemon=True)
        self._thread.start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        if self._closed:
            raise RuntimeError("cannot submit a job after shutdown")
        future: Future = Future()
        self._unfinished.add(future)
        future.add_done_callback(self._forget)
        asyncio.run_coroutine_threadsafe(self._run(future, (fn, args, kwargs)), self._loop)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed = True
        if wait and not cancel_futures:
            wait_for_all(self._unfinished.copy())
        for future in self._unfinished.copy():
            future.cancel()
        with contextlib.suppress(RuntimeError):  # stopped before
            self._loop.call_soon_threadsafe(self._watcher.cancel)
        self._fallback.shutdown(cancel_futures=True)
        self._thread.join(2 * CLOSE_S)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.shutdown(cancel_futures=kind is not None)

    def _forget(self, future: Future) -> None:
        self._unfinished.discard(future)
        if future.cancelled():
            future.set_running_or_notify_cancel()  # wakes whoever waits for it

    def _spin(self) -> None:
        # Dask logs a lost scheduler with tracebacks; `_note` says the same in one line.
        logging.getLogger("distributed.client").addFilter(_has_no_traceback)
        # The runner cancels whatever is left, and closes the loop.
        with (
            contextlib.suppress(asyncio.CancelledError),
            asyncio.Runner(loop_factory=lambda: self._loop) as runner,
        ):
            runner.get_loop().run_until_complete(self._watcher)

    async def _run(self, future: Future, call: _Call) -> None:
        # The future stays pending, so that it can be cancelled, until there is an outcome.
        await self._looked.wait()
        try:
            while not future.done():
                if outcome := await self._try_cluster(future, call):
                    settle(future, outcome)
                else:
                    await self._try_locally(future, call)
        except Exception as error:  # noqa: BLE001 - raised by the caller's future
            with contextlib.suppress(InvalidStateError):  # cancelled meanwhile
                future.set_exception(error)

    async def _try_locally(self, future: Future, call: _Call) -> None:
        """Jobs queue here and not in the fallback, so that a cluster that is back can have them."""
        was_away = self._trouble is not None
        async with self._local_slot:
            if not future.done() and not (was_away and self._trouble is None):
                function, arguments, keywords = call
                local = self._fallback.submit(function, *arguments, **keywords)
                future.set_result(await asyncio.wrap_future(local))

    async def _try_cluster(self, future: Future, call: _Call) -> bytes | None:
        if self._trouble is not None or self._client is None:
            return None
        task = asyncio.create_task(self._call(self._client, pickle.dumps(call)))
        self._remote.add(task)
        task.add_done_callback(self._remote.discard)
        await asyncio.wait([task], timeout=self._patience_s)
        if not task.done():
            logger.warning(
                "the Dask cluster has held a job for %g s: running it locally too", self._patience_s
            )
            local = asyncio.create_task(self._try_locally(future, call))
            await asyncio.wait([task, local], return_when=asyncio.FIRST_COMPLETED)
            if not task.done() or task.cancelled() or task.exception():
                task.cancel()
                await local
                return None
            # The local job keeps its slot until it ends, and then finds the future done.
            self._overtaken.add(local)
            local.add_done_callback(self._overtaken.discard)
            local.add_done_callback(lambda done: done.cancelled() or done.exception())
        if task.cancelled():
            return None
        if error := task.exception():
            if self._spread and isinstance(error, KilledWorker):
                raise error
            logger.warning("the Dask cluster could not run a job (%r): running it locally", error)
            return None
        return task.result()

    async def _call(self, client: Client, call: bytes) -> bytes:
        key, where = f"streammlva-{uuid.uuid4().hex}", {}
        if self._spread:
            self._sent_to[key] = await self._emptiest(client)
            where = {"workers": [self._sent_to[key]], "allow_other_workers": True}
        # As bytes, the arguments are safe from Dask's search for tasks in lists and dataclasses.
        remote = client.submit(run_pickled, call, key=key, **where)
        try:
            return await remote
        finally:
            self._sent_to.pop(key, None)
            remote.release()

    async def _emptiest(self, client: Client) -> str:
        threads, processing = await client.nthreads(), await client.processing()
        # The scheduler may not yet know of the latest jobs.
        places = self._sent_to | {key: at for at, keys in processing.items() for key in keys}
        jobs = Counter(places.values())
        return min(threads, key=lambda worker: jobs[worker] / threads[worker])

    async def _watch(self) -> None:
        try:
            while True:
                try:
                    async with asyncio.timeout(ANSWER_S):
                        workers = await self._count_workers()
                    self._note(None if workers else "has no workers")
                except Exception:  # noqa: BLE001 - Dask has many ways to say that it is gone
                    self._note("does not answer")
                    await self._disconnect()
                await asyncio.sleep(POLL_S)
        finally:
            await self._disconnect()

    async def _count_workers(self) -> int:
        if self._client is None:
            self._client = Client(
                self._address, asynchronous=True, set_as_default=False, timeout=ANSWER_S
            )
            await self._client
        if self._client.status != "running":
            raise ConnectionError
        return len(await self._client.nthreads())

    def _note(self, trouble: str | None) -> None:
        if trouble is not None:
            for task in self._remote:
                task.cancel()
        if trouble != self._trouble:
            if trouble is None:
                logger.info("running jobs on the Dask cluster at %s", self._address)
            else:
                logger.warning(
                    "the Dask scheduler at %s %s: running jobs locally", self._address, trouble
                )
        self._trouble = trouble
        self._looked.set()

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with contextlib.suppress(Exception):
                await asyncio.wait_for(client.close(), CLOSE_S)
