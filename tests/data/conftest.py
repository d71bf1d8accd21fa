from functools import cache

import pytest

import zoo


@pytest.fixture(scope="session")
def real_futures(real):
    """Reads a real file by name, once for all tests."""
    return cache(lambda name: zoo.read_futures(real / name))


@pytest.fixture(scope="session")
def real_series(real):
    """Reads a real file by name, once for all tests."""
    return cache(lambda name: zoo.read_series(real / name))
