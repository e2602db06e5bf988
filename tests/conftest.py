"""Fixtures for the real data sets, and for running a test over every loss and kind of penalty."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import sparsepath as sp

pytest.register_assert_rewrite("problems")

DATA = Path(os.environ.get("SPARSEPATH_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
PENALTIES = [sp.Lasso(), sp.ElasticNet(1.5), sp.Power(0.5), sp.Log(0.5), sp.SCAD(), sp.MCP()]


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
