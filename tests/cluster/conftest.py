import dask
import pytest


@pytest.fixture(autouse=True)
def _in_this_thread():
    """Unless a test says otherwise."""
    with dask.config.set(scheduler="synchronous"):
        yield
