import compileall
import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parent.parent

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Longest first. They start before the rest, so that parallel workers end together.
SLOW_FILES = [
    "test_docs.py",
    "monitor/test_recovery.py",
    "monitor/test_shards.py",
    "offline/test_batch.py",
    "view/test_page.py",
    "transport/test_lsl.py",
    "ecg/test_scoring.py",
    "monitor/test_streams.py",
    "monitor/test_senders.py",
    "monitor/test_subscribers.py",
    "manifold/test_on_streams.py",
    "monitor/test_feed_faults.py",
    "stream/test_auto.py",
    "view/test_report.py",
    "stream/test_processor.py",
    "monitor/test_full_disk.py",
    "monitor/test_commands.py",
]


def pytest_sessionstart():
    # Under PYTHONDONTWRITEBYTECODE, each process that a test starts would compile the package anew.
    compileall.compile_dir(ROOT / "streammlva", quiet=2)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    ranks = {ROOT / "tests" / name: rank for rank, name in enumerate(SLOW_FILES)}
    items.sort(key=lambda item: ranks.get(item.path, len(ranks)))


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = Path(os.environ.get("STREAMMLVA_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real recordings in {folder}: set STREAMMLVA_DATA")
    return folder.resolve()
