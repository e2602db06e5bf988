"""Speed, guarded by counts of the solver's work. Each limit leaves about a third to spare."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import sparsepath as sp
from problems import paper_design, quiet_path, respond, simulate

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
