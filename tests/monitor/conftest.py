import pytest

from tests.monitor.harness import Monitor, Watcher


@pytest.fixture(scope="session")
def daemon(tmp_path_factory):
    """One daemon process that many tests share, each with streams of its own."""
    with Monitor(tmp_path_factory.mktemp("daemon")) as monitor:
        yield monitor


@pytest.fixture
def stream(request):
    return request.node.name


@pytest.fixture
def watcher(daemon, stream):
    with Watcher(daemon.publish, stream) as subscriber:
        yield subscriber.join()
