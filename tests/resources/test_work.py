"""Speed, guarded by counts of the solver's work. Each limit leaves about a third to spare."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import sparsepath as sp
from problems import paper_design, quiet_path, respond, simulate
from sparsepath._core import api

pytestmark = pytest.mark.unsanitized("slow")

COUNTS = ("passes", "products", "factorizations", "derivatives")


@pytest.mark.parametrize(
    ("loss", "penalty", "limits"),
    [
        ("gaussian", sp.Lasso(), (12, 17_000, 0, 140)),
        ("gaussian", sp.MCP(), (95, 143_000, 32, 490)),
        ("gaussian", sp.Power(0.5), (127, 22_000, 400, 190)),
        ("logistic", sp.Lasso(), (10, 15_000, 28, 190)),
        ("poisson", sp.Lasso(), (25, 40_000, 150, 490)),
    ],
    ids=str,
)
@pytest.mark.parametrize("order", "CF")
def test_work_on_the_papers_design(loss, penalty, limits, order):
    X, y = paper_design(loss)
    path = quiet_path(np.asarray(X, order=order), y, loss=loss, penalty=penalty, max_active=100)
    assert path.status == "max_active"
    for name, limit in zip(COUNTS, limits, strict=True):
        assert path.stats[name] <= limit, name


@pytest.mark.parametrize(
    ("loss", "limits"), [("gaussian", (10, 1600, 34, 80)), ("logistic", (8, 2150, 22, 62))]
)
def test_work_in_groups_of_five(loss, limits):
    options = {"loss": loss, "feature_groups": np.arange(10_000) // 5, "max_active": 100}
    path = sp.fit_path(*paper_design(loss), **options)
    assert path.status == "max_active"
    for name, limit in zip(COUNTS, limits, strict=True):
        assert path.stats[name] <= limit, name


def weak_effects(loss, n, p):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((p, n)).T
    link = X[:, :50] @ np.resize([0.3, -0.3], 50)
    return X, respond(loss, link * (2 if loss == "logistic" else 1), rng)


LONG_COUNTS = ("blocks", "derivatives", "passes", "corrections", "multiplications")


@pytest.mark.parametrize(
    ("loss", "shape", "penalty", "limits"),
    [
        ("gaussian", (1000, 5000), sp.Lasso(), (25, 76, 32, 0, 3.3e9)),
        ("logistic", (1000, 5000), sp.Lasso(), (24, 74, 31, 4600, 1.1e10)),
        ("logistic", (5000, 500), sp.Lasso(), (14, 34, 20, 2950, 1.15e10)),
        ("gaussian", (200, 10_000), sp.ElasticNet(1.9), (24, 172, 32, 5600, 4e9)),
    ],
    ids=str,
)
def test_long_paths_go_by_blocks(loss, shape, penalty, limits):
    (X, y), options = weak_effects(loss, *shape), {"loss": loss, "penalty": penalty}
    end = sp.fit_path(X, y, max_active=0, **options).rho[0] / 100
    path = sp.fit_path(X, y, rho_min=end, **options)
    assert path.stats["block_events"] > 0.75 * len(path.events)
    for name, limit in zip(LONG_COUNTS, limits, strict=True):
        assert path.stats[name] <= limit, name


@pytest.mark.parametrize(("loss", "most"), [("gaussian", 365), ("logistic", 270)])
def test_default_calls_follow_little_of_a_long_path(monkeypatch, loss, most):
    (X, y), direct, solve = weak_effects(loss, 1000, 5000), [], api.solve

    def watched(*arguments, **options):
        solution = solve(*arguments, **options)
        if "stops" in options:
            direct.append(solution)
        return solution

    kind = sp.SparseClassifier if loss == "logistic" else sp.SparseRegressor
    assert len(kind().fit(X, y).path_.rho) <= most
    monkeypatch.setattr(api, "solve", watched)
    path = sp.cross_validate(X, y, loss=loss, cv=5).path
    assert len(path.rho) <= 900
    assert len(direct) <= 2 * 5  # rounds of folds
    assert max(len(solution["rho"]) for solution in direct) <= 200

    sp.fit(X, y, loss=loss, rho=path.rho[-1])
    assert len(direct[-1]["rho"]) < len(path.rho) / 4


def test_tall_logistic_regression_hops_to_the_end():
    path = sp.fit_path(*simulate("logistic", n=10_000, p=60), loss="logistic")
    assert path.status == "complete"
    assert path.stats["steps"] == 0
    assert path.stats["factorizations"] <= 36


def test_tall_least_squares_reads_the_data_twice():
    assert sp.fit_path(*simulate(n=5000, p=40)).stats["passes"] == 2


@pytest.mark.parametrize("storage", ["columns", "rows", "sparse"])
def test_threads_change_no_digit(storage):
    rng = np.random.default_rng(0)
    if storage == "sparse":
        X = sparse.random_array((400, 60_000), density=0.07, format="csc", random_state=rng)
    else:  # wide enough that the passes over the sketch are shared too
        X = rng.random((100, 250_001), dtype=np.float32)
        X = np.asfortranarray(X) if storage == "columns" else X
    y = respond("logistic", X[:, :3] @ np.array([9.0, -9, 5]), rng)
    one, three = (sp.fit_path(X, y, loss="logistic", max_active=15, n_threads=n) for n in (1, 3))
    assert one.stats == three.stats
    assert_array_equal(one.rho, three.rho)
    assert (one.coef != three.coef).nnz == 0


def test_any_number_of_threads_may_be_offered():
    assert sp.fit_path(*simulate(), n_threads=2**70).status == "complete"


@pytest.mark.parametrize(("value", "error"), [(0, ValueError), (-1, ValueError), (1.5, TypeError)])
def test_bad_thread_counts(value, error):
    with pytest.raises(error, match="n_threads"):
        sp.fit_path(*simulate(), n_threads=value)
