"""Starts shards as jobs: in local processes, or wherever Dask puts them."""

import contextlib
import socket as sockets
import sys
from concurrent.futures import Executor, Future

from streammlva.errors import InputError, import_extra
from streammlva.monitor.executors import LocalPool
from streammlva.monitor.shards.link import Hello, Order
from streammlva.monitor.shards.shard import serve


class Launcher:
    """`host` is this machine's address, as the shards can reach it."""

    def __init__(self, count: int, scheduler: str | None) -> None:
        self.host = "127.0.0.1" if scheduler is None else _facing(scheduler)
        self._pool = LocalPool(count)
        self._executor: Executor = self._pool
        if scheduler is not None:
            from streammlva.monitor.executor_dask import DaskExecutor

            self._executor = DaskExecutor(scheduler, self._pool, count, spread=True)

    def start(self, order: Order) -> Future:
        return self._executor.submit(run_shard, order)

    def kill(self, shard: Hello) -> None:
        """End a shard that hangs, if it is one of this process's."""
        if shard.host == sockets.gethostname():
            self._pool.kill(shard.pid)

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)


def run_shard(order: Order) -> None:
    # In a Dask worker a shard gives up its thread, so that one worker can take another's, and
    # runs in a process of its own, which shares no interpreter lock and ends with the worker.
    if not _in_dask_worker():
        return serve(order)
    sys.modules["distributed"].secede()
    with LocalPool(1) as pool:
        pool.submit(serve, order).result()


def _in_dask_worker() -> bool:
    with contextlib.suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker() is not None
    return False


def _facing(scheduler: str) -> str:
    """The address from which this machine reaches the scheduler."""
    import_extra("distributed", "dask", "--scheduler")
    from streammlva.monitor.executor_dask import check_address

    host, port = check_address(scheduler)
    try:
        found = sockets.getaddrinfo(host, port, type=sockets.SOCK_DGRAM)
        family, kind, _, _, address = min(found, key=lambda own: own[0] != sockets.AF_INET)
        # This only looks up the route, and sends nothing.
        with sockets.socket(family, kind) as probe:
            probe.connect(address)
            own = probe.getsockname()[0]
    except OSError as error:
        raise InputError(f"cannot reach --scheduler {scheduler}: {error.strerror}") from None
    return f"[{own}]" if ":" in own else own
