import dask
import pytest
from made_cubes import random_cube

import depam_dask  # noqa: F401  (adds cube.depam)


@pytest.fixture
def cube():
    """Four days of ten-minute rows, over Europe's change to summer time."""
    return random_cube()


@pytest.fixture
def no_computing():
    def refuse(*_args, **_keywords):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        yield
