"""Fixtures for the real data sets, and for running a test over every loss and kind of penalty."""

import zlib
from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest

import sparsepath as sp
from locations import DATA

pytest.register_assert_rewrite("problems")

from problems import core_with  # noqa: E402

PENALTIES = [sp.Lasso(), sp.ElasticNet(1.5), sp.Power(0.5), sp.Log(0.5), sp.SCAD(), sp.MCP()]


def pytest_addoption(parser):
    parser.addoption(
        "--sample", type=int, default=1, metavar="N", help="run about 1 in N cases of each test"
    )
    parser.addoption("--cases", type=int, default=200, help="random problems in the property test")
    parser.addoption("--blocks", type=int, metavar="N", help="force blocks of about N events")


@pytest.fixture(autouse=True, scope="session")
def _forced_blocks(request):
    size = request.config.getoption("blocks")
    with nullcontext() if size is None else core_with(block=size):
        yield


def pytest_collection_modifyitems(config, items):
    """Sample by a hash, since a stride would keep meeting the same loss or penalty.

    It leaves out a test's folder, so that a move does not change the sample.
    """
    seen, kept, dropped = set(), [], []
    for item in items:
        test = item.nodeid.partition("[")[0]
        name = f"tests/{item.path.name}::{item.name}"
        drawn = zlib.crc32(name.encode()) % config.getoption("sample") == 0
        (kept if drawn or test not in seen else dropped).append(item)
        seen.add(test)
    items[:] = kept
    config.hook.pytest_deselected(items=dropped)


@pytest.fixture(scope="session")
def read_data():
    """Read a CSV file into a dict of columns. The data are not ours to ship, so may be absent."""

    @cache
    def read(name):
        if not (DATA / name).exists():
            pytest.skip(f"{name} is absent; set SPARSEPATH_DATA to its folder")
        header = np.loadtxt(DATA / name, delimiter=",", dtype=str, max_rows=1)
        table = np.loadtxt(DATA / name, delimiter=",", skiprows=1)
        table.flags.writeable = False
        return dict(zip(header.tolist(), table.T, strict=True))

    return read


@pytest.fixture(params=["gaussian", "logistic", "poisson"])
def loss(request):
    return request.param


@pytest.fixture(params=PENALTIES, ids=repr)
def penalty(request):
    return request.param


@pytest.fixture
def model(loss, penalty):
    """Keyword arguments for each loss with each of `PENALTIES`."""
    return {"loss": loss, "penalty": penalty}


@pytest.fixture
def pyplot():
    """matplotlib without a screen. Its figures are closed after the test."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    yield plt
    plt.close("all")
