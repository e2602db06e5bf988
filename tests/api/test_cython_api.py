"""Two downstream extensions, built against the installed package: the docs' and a thorough one."""

import importlib.util
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparsepath as sp
from locations import ROOT, TESTS
from problems import parameters, simulate
from releases import PseudoHuber

PENALTIES = {
    b"lasso": sp.Lasso(),
    b"elastic_net": sp.ElasticNet(1.5),
    b"power": sp.Power(0.5),
    b"log": sp.Log(0.2),
    b"continuous_log": sp.ContinuousLog(),
    b"scad": sp.SCAD(3),
    b"mcp": sp.MCP(2),
}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Both in one module, since compiling is most of this file's time."""
    folder = tmp_path_factory.mktemp("downstream")
    example = re.search(r"```cython\n(.*?)```", (ROOT / "docs/cython.md").read_text(), re.S)
    (folder / "client.pyx").write_text((TESTS / "downstream/client.pyx").read_text() + example[1])
    environment = {**os.environ, "CFLAGS": "-O0 -g0"}
    command = [sys.executable, "-m", "Cython.Build.Cythonize", "-3", "-i", "client.pyx"]
    built = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    assert built.returncode == 0, built.stderr
    spec = importlib.machinery.PathFinder.find_spec("client", [str(folder)])
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def assert_same(found, expected):
    assert found[0] == expected.status
    table = np.column_stack([expected.rho, expected.intercept, expected.coef.toarray()])
    assert_array_equal(found[1], table)


def test_penalties(client):
    X, y = simulate()
    for name, penalty in PENALTIES.items():
        for a, b, rho in (1, -2.5, 1), (0.1, 0.5, 1), (0.1, 9, 1), (3, 1, 0):
            assert client.threshold(name, penalty.eta, a, b, rho) == penalty.threshold(a, b, rho)
        expected = sp.fit_path(X, y, penalty=penalty)
        assert_same(client.path(X, y, b"gaussian", name, penalty.eta), expected)
    assert np.isnan(client.threshold(b"lasso", 0, 0, 1, 1))


def test_losses_and_options(client):
    X, y = simulate("poisson")
    X, times = np.asfortranarray(X), np.column_stack([y, np.arange(60) % 3 > 0])
    options = {
        "sample_weight": np.arange(60) % 5,
        "offset": X[:, 3] / 4,
        "penalty_factor": np.arange(8),
        "positive": np.arange(8) == 1,
        "fit_intercept": False,
        "standardize": False,
        "max_active": 4,
        "rho_min": 1e-4,
        "tol": 1e-9,
        "n_threads": 1,
    }
    for name, loss, response in (
        (b"poisson", "poisson", y),
        (b"negative_binomial", sp.NegativeBinomial(0.5), y),
        (b"cox", "cox", times),
    ):
        expected = sp.fit_path(X, response, loss=loss, **options)
        assert_same(client.path(X, response, name, b"lasso", 0, **options), expected)


def test_example_on_two_threads(client):
    X, y = simulate()
    with ThreadPoolExecutor(2) as pool:
        fits = list(pool.map(lambda rho: client.fit(X, y, rho), [0.02, 0.2]))
    for rho, fit in zip([0.02, 0.2], fits, strict=True):
        expected = sp.fit(X, y, rho=rho, loss=PseudoHuber(), penalty="mcp")
        assert_allclose(np.append(*fit), parameters(expected), atol=1e-8)
    expected = sp.Power(0.5).threshold(1, y, 0.7)
    client.denoise(y, 0.7)
    assert_array_equal(y, expected)


def test_errors_pass_through_code_without_the_gil(client):
    X, y = simulate()
    for arguments, options, error, message in (
        ((b"gaussian", b"ridge", 0), {}, ValueError, "the penalty must be one of"),
        ((b"gaussian", b"scad", 1), {}, ValueError, "SCAD needs eta > 2"),
        ((b"poisson", b"lasso", 0), {}, ValueError, "must not be negative"),
        ((b"gaussian", b"lasso", 0), {"weights": 1}, ValueError, "name must be one of"),
        ((b"gaussian", b"lasso", 0), {"max_active": 2.5}, ValueError, "finite int, not 2.5"),
        ((b"gaussian", b"lasso", 0, 1), {}, IndexError, "but the path has"),
        ((b"", b"lasso", 0), {}, RuntimeError, "a callback of the loss returned 7"),
    ):
        with pytest.raises(error, match=message):
            client.path(X, y, *arguments, **options)
