import os
import signal
import subprocess
import sys
import threading

import psutil
import pytest

from streammlva.errors import FitError, InputError
from streammlva.monitor.executors import LocalPool, WorkerLost, open_executor
from tests.monitor.jobs import ROOT, Cluster, hold, holders, wait_until


def refuse():
    raise FitError("constant windows")


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_jobs_error_reaches_its_future_and_the_worker_lives_on():
    with LocalPool(1) as pool:
        worker = pool.submit(os.getpid).result()
        with pytest.raises(FitError, match="constant windows"):
            pool.submit(refuse).result()
        with pytest.raises(TypeError, match="pickle"):
            pool.submit(id, threading.Lock()).result()
        assert pool.submit(print, "not for the pipe", flush=True).result() is None
        assert pool.submit(os.getpid).result() == worker != os.getpid()


def test_a_killed_worker_fails_its_own_job_only(tmp_path):
    with LocalPool(2) as pool:
        futures = [pool.submit(hold, tmp_path) for _ in range(4)]
        wait_until(lambda: len(holders(tmp_path)) == 2)
        assert sum(future.running() for future in futures) == 2
        os.kill(min(holders(tmp_path)), signal.SIGKILL)
        wait_until(lambda: len(holders(tmp_path)) == 3)
        (tmp_path / "go").touch()
    (error,) = filter(None, (future.exception() for future in futures))
    assert isinstance(error, WorkerLost)
    assert str(error) == "the worker process was killed by signal 9"
    assert all(map(gone, holders(tmp_path)))


def test_a_worker_killed_while_idle_costs_no_job():
    with LocalPool(1) as pool:
        worker = pool.submit(os.getpid).result()
        os.kill(worker, signal.SIGKILL)
        wait_until(lambda: gone(worker) and psutil.Process(worker).num_threads() == 1)
        assert pool.submit(os.getpid).result() != worker


def test_shutdown_stops_running_jobs_and_cancels_waiting_ones(tmp_path):
    pool = LocalPool(1)
    running, waiting = pool.submit(hold, tmp_path), pool.submit(hold, tmp_path)
    (worker,) = wait_until(lambda: holders(tmp_path))
    pool.shutdown(cancel_futures=True)
    assert gone(worker)
    assert isinstance(running.exception(), WorkerLost)
    assert waiting.cancelled()
    with pytest.raises(RuntimeError, match="after shutdown"):
        pool.submit(os.getpid)


def test_workers_end_with_a_killed_parent(tmp_path):
    program = (
        "import pathlib, sys; from tests.monitor.jobs import hold;"
        "from streammlva.monitor.executors import LocalPool;"
        "LocalPool(2, preload=['json']).submit(hold, pathlib.Path(sys.argv[1])).result()"
    )
    with subprocess.Popen([sys.executable, "-c", program, tmp_path], cwd=ROOT) as parent:
        try:
            wait_until(lambda: holders(tmp_path) and len(psutil.Process(parent.pid).children()) > 1)
            workers = psutil.Process(parent.pid).children()
        finally:
            parent.kill()
    wait_until(lambda: all(gone(worker.pid) for worker in workers), timeout_s=30)


def test_workers_have_one_blas_thread_and_the_asked_priority(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    with LocalPool(1, niceness=3) as pool:
        assert pool.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
        assert pool.submit(os.nice, 0).result() == min(os.nice(0) + 3, 19)
        # Niceness counts only within a session, and Ctrl-C goes to a group.
        assert pool.submit(os.getsid, 0).result() == os.getsid(0)
        assert pool.submit(os.getpgid, 0).result() != os.getpgid(0)


def test_a_missing_dask_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "streammlva.monitor.executor_dask", raising=False)
    with pytest.raises(InputError, match=r"pip install .*\[dask\]"):
        open_executor(1, "tcp://127.0.0.1:8786")


@pytest.mark.parametrize("address", ["127.0.0.1", "nonsense://127.0.0.1:1", ""])
def test_a_malformed_scheduler_address_is_refused(address):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="must look like"):
        open_executor(1, address)


@pytest.fixture
def cluster(tmp_path):
    pytest.importorskip("distributed")
    with Cluster(tmp_path / "cluster") as cluster:
        cluster.start_scheduler()
        yield cluster


def test_dask_outlasts_one_worker_and_then_the_last(cluster, tmp_path):
    cluster.start_workers(2)
    with open_executor(1, cluster.address) as executor:
        with pytest.raises(FitError, match="constant windows"):
            executor.submit(refuse).result()
        future = executor.submit(hold, tmp_path)
        killed = set()
        for _ in cluster.workers:
            (worker,) = wait_until(lambda: holders(tmp_path) - killed)
            cluster.workers[worker].kill()
            killed.add(worker)
        (local,) = wait_until(lambda: holders(tmp_path) - killed)
        (tmp_path / "go").touch()
        assert future.result() == local


def test_a_job_that_a_frozen_worker_holds_is_done_locally(cluster):
    cluster.start_workers(1)
    (worker,) = cluster.workers.values()
    worker.send_signal(signal.SIGSTOP)
    with open_executor(1, cluster.address, patience_s=0.5) as executor:
        assert executor.submit(os.getpid).result(60) != worker.pid


def test_dask_falls_back_when_the_scheduler_dies_and_returns_with_it(cluster, tmp_path, caplog):
    cluster.start_workers(1)
    with open_executor(1, cluster.address) as executor:
        future = executor.submit(hold, tmp_path)
        assert wait_until(lambda: holders(tmp_path)) == set(cluster.workers)
        cluster.scheduler.kill()
        (local,) = wait_until(lambda: holders(tmp_path) - set(cluster.workers))
        (tmp_path / "go").touch()
        assert future.result() == local
        wait_until(lambda: "does not answer: running jobs locally" in caplog.text)
        cluster.start_scheduler()
        cluster.start_workers(1)
        wait_until(lambda: executor.submit(os.getpid).result() in cluster.workers)


def test_jobs_that_queue_locally_go_to_workers_that_join_later(cluster, tmp_path, caplog):
    caplog.set_level("INFO", "streammlva")
    with open_executor(1, cluster.address) as executor:
        running, queued = executor.submit(hold, tmp_path), executor.submit(os.getpid)
        wait_until(lambda: holders(tmp_path))
        cluster.start_workers(1)
        wait_until(lambda: "running jobs on the Dask cluster" in caplog.text)
        (tmp_path / "go").touch()
        assert running.result() not in cluster.workers
        assert queued.result() in cluster.workers


def test_a_frozen_scheduler_holds_up_neither_submit_nor_shutdown(cluster):
    cluster.scheduler.send_signal(signal.SIGSTOP)
    executor = open_executor(1, cluster.address)
    assert executor.submit(pow, 2, 5).result() == 32
    endless = executor.submit(signal.pause)
    executor.shutdown(cancel_futures=True)
    assert endless.cancelled()
