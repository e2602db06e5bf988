"""The checker must fail on paths that are slightly wrong, or passing it would mean nothing."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import sparsepath as sp
from checker import Checker
from problems import simulate, valid_path

RAW = {"fit_intercept": False, "standardize": False, "scale": "sum"}


def altered(path, **changes):
    fields = {name: getattr(path, name) for name in ("rho", "eta", "intercept", "coef", "at")}
    return SimpleNamespace(**{**fields, **changes})


@pytest.mark.parametrize("name", ["coef", "intercept", "rho"])
def test_small_errors_fail(model, name):
    X, y = simulate(model["loss"])
    path = valid_path(X, y, **model)
    wrong = path.intercept + 1e-5 if name == "intercept" else getattr(path, name) * (1 - 1e-5)
    with pytest.raises(AssertionError, match=r"(stationarity|jump) fails"):
        Checker(X, y, **model).check_path(altered(path, **{name: wrong}), between=0)


def test_an_overlooked_column_fails(model):
    X, y = simulate(model["loss"])
    path = valid_path(X, y, penalty_factor=[1] * 7 + [np.inf], **model)
    with pytest.raises(AssertionError, match="column 7"):
        Checker(X, y, **model).check_path(path)


def test_interpolating_a_curved_path_fails_only_between_the_points():
    X, y = simulate("logistic")
    path = valid_path(X, y, loss="logistic")

    def interpolate(rho):
        table = np.column_stack([path.intercept, path.coef.toarray()])
        row = np.array([np.interp(-rho, -path.rho, column) for column in table.T])
        return SimpleNamespace(intercept=row[0], coef=row[1:])

    checker, wrong = Checker(X, y, loss="logistic"), altered(path, at=interpolate)
    checker.check_path(wrong, between=0)
    with pytest.raises(AssertionError, match="between points"):
        checker.check_path(wrong)


def test_a_late_jump_fails_though_it_is_stationary():
    checker = Checker([[1.0]], [1.0], penalty=sp.Log(0.1), **RAW)  # jumps at rho = 0.2190553
    assert max(checker.violations([0.0], 0, 0.21906)) <= 1
    late = checker.violations([0.0], 0, 0.21905)
    assert late.stationarity <= 1 < late.jump


def test_a_saddle_fails_though_no_coordinate_can_improve():
    gram = np.array([[1, 0.9], [0.9, 1]])  # its eigenvalue 0.1 is below MCP's concavity of 1/3
    X, coef = np.linalg.cholesky(gram).T, np.ones(2)
    y = np.linalg.solve(X.T, gram @ coef + 2 / 3)
    found = Checker(X, y, penalty=sp.MCP(3), **RAW).violations(coef, 0, 1.0)
    assert max(found.stationarity, found.jump) <= 1 < found.curvature


def test_a_forbidden_sign_fails():
    X, y = simulate()
    with pytest.raises(AssertionError, match="column 1"):
        Checker(X, y, positive=True).check_path(valid_path(X, y))


def test_malformed_paths_fail():
    X, y = simulate()
    path, checker = valid_path(X, y), Checker(X, y)
    for changes, message in [
        ({"rho": path.rho[::-1]}, "rho increases"),
        ({"intercept": path.intercept * np.nan}, "not finite"),
        ({"coef": sparse.csr_array((1, 8))}, "shape"),
    ]:
        with pytest.raises(AssertionError, match=message):
            checker.check_path(altered(path, **changes))
