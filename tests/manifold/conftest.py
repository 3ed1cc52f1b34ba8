import pytest

from streammlva import MLVA
from streammlva.synthetic.tori import tori


@pytest.fixture(scope="session")
def seen():
    return tori(700, seed=1)


@pytest.fixture(scope="session")
def unseen():
    return tori(500, seed=2)


@pytest.fixture(scope="session")
def fitted(seen):
    return MLVA().fit(seen.sensors)
