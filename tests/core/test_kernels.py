"""Each variant of the vector kernels against NumPy, and whole paths against the baseline's."""

import os
import pickle
import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_max_ulp
from scipy import linalg, sparse, special

import sparsepath as sp
from checker import Checker
from problems import assert_same_path, column_operations, simulate
from sparsepath._core import kernels, probes

# On both sides of every vector width and unrolling.
LENGTHS = [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65, 203, 1031]
WORKER = """
import pickle, sys
import sparsepath as sp
from sparsepath._core import kernels
paths = [sp.fit_path(X, y, **options) for X, y, options in pickle.load(sys.stdin.buffer)]
pickle.dump((kernels.name, paths), sys.stdout.buffer)
"""


@pytest.fixture(params=kernels.available())
def variant(request):
    return probes.Kernels(kernels.available().index(request.param))


def test_operations_on_columns(variant):
    rng = np.random.default_rng(0)
    for n, k in product(LENGTHS, [0, 1, 2, 3, 4, 5, 7, 8, 9, 19]):
        Z, coef = rng.standard_normal((k, n)), rng.standard_normal(k)
        r, v = rng.standard_normal(n), rng.random(n)
        expected = column_operations(Z.T, coef, r, v) | {"axpy": v + 3 * r, "dot": r @ v}
        expected["peak"] = np.abs(r * v).max()
        for name, found in variant.on_columns(Z, coef, r, v).items():
            assert_allclose(found, expected[name], atol=1e-14 * (n + k), rtol=0, err_msg=name)


@pytest.mark.parametrize("weighted", [False, True])
def test_products_of_matrices(variant, weighted):
    rng = np.random.default_rng(0)
    for n, k, m in product([1, 7, 12, 49, 530, 1031], [1, 5, 131], [1, 2, 7, 12, 13, 75, 195]):
        Z, coef, R = (rng.standard_normal(shape) for shape in ((k, n), (m, k), (m, n)))
        v, band = rng.random(n) if weighted else None, rng.choice([-1, 0, 3, k])
        inner, outer = variant.on_matrices(Z, coef, R, v, band)
        expected = np.tril(2 * (R * v if weighted else R) @ Z.T, band) + 1
        assert_allclose(inner, expected, atol=1e-14 * n, rtol=1e-13)
        assert_allclose(outer, R - coef @ Z, atol=1e-14 * k, rtol=1e-13)


def test_triangular_solves(variant):
    rng = np.random.default_rng(0)
    for k in LENGTHS[:-1]:
        L = np.tril(rng.standard_normal((k, k))) / k + 2 * np.eye(k)
        b, stored = rng.standard_normal(k), np.full((k, k + 8), np.nan)
        stored[np.tril_indices(k)] = L[np.tril_indices(k)]
        stored[np.diag_indices(k)] = 1 / np.diag(L)
        expected = [linalg.solve_triangular(L, b, trans=trans, lower=True) for trans in "NT"]
        assert_allclose(variant.substitute(stored, b), expected, atol=1e-14, rtol=0)
        for m in 1, 13, 37:
            B = rng.standard_normal((m, k))
            expected = [linalg.solve_triangular(L, B.T, trans=t, lower=True).T for t in "NT"]
            assert_allclose(variant.substitute_many(stored, B), expected, atol=1e-14, rtol=0)


def test_exp(variant):
    x = np.r_[np.linspace(-700, 700, 20_001), np.linspace(-1, 1, 2001), 1e-300]
    assert_array_max_ulp(variant.exp(x), np.exp(x), 2)
    beyond = np.array([-np.inf, -701, 701, np.inf])
    assert_array_max_ulp(variant.exp(beyond), np.exp(beyond.clip(-700, 700)), 2)
    assert np.isnan(variant.exp(np.full(9, np.nan))).all()


def test_log(variant):
    near_one = 1 + np.outer([-1, 1], np.geomspace(1e-16, 0.9, 2001)).ravel()
    x = np.r_[np.geomspace(1e-307, 1e308, 20_001), near_one, 1]
    assert_array_max_ulp(variant.log(x), np.log(x), 4)


def test_logistic(variant):
    link = np.r_[np.linspace(-690, 690, 2001), np.linspace(-3, 3, 2002)]
    y, w = np.arange(len(link)) % 2.0, np.linspace(1, 2, len(link))
    up, down = special.expit(link), special.expit(-link)
    expected = w * np.where(y, -down, up), w * up * down
    assert_allclose(variant.logistic(link, y, w), expected, rtol=2e-15)


def run_under(name, problems):
    return subprocess.run(
        [sys.executable, "-c", WORKER],
        input=pickle.dumps(problems),
        env={**os.environ, "SPARSEPATH_KERNELS": name},
        capture_output=True,
        check=False,
    )


def test_every_variant_gives_the_paths_of_the_baseline():
    problems = []
    for loss, penalty in product(["gaussian", "logistic", "poisson"], ["lasso", sp.Power(0.5)]):
        X, y = simulate(loss, n=101, p=703)
        layouts = [np.array(X, dtype, order=order) for dtype, order in product("df", "CF")]
        options = {"loss": loss, "penalty": penalty, "max_active": 10}
        problems += [(same, y, options) for same in (*layouts, sparse.csc_array(X))]

    baseline = None
    for name in reversed(kernels.available()):
        done = run_under(name, problems)
        assert done.returncode == 0, done.stderr.decode()
        used, paths = pickle.loads(done.stdout)
        assert used == name
        baseline = baseline or paths
        for (X, y, options), path, expected in zip(problems, paths, baseline, strict=True):
            Checker(X, y, **options).check_path(path, between=0, limit=3)
            assert_same_path(path, expected)


def test_an_unknown_variant_is_refused_at_import():
    assert kernels.available()[-1] == "baseline"
    assert b"ImportError: SPARSEPATH_KERNELS is 'mmx'" in run_under("mmx", []).stderr
