"""Every loss with every penalty passes the independent checker, on simulated and real data."""

import numpy as np
import pytest

import sparsepath as sp
from problems import correlated, is_convex, paper_design, respond, simulate, split, valid_path

pytestmark = pytest.mark.unsanitized("slow")

SPARSE = [
    sp.Lasso(),
    sp.ElasticNet(1.5),
    *map(sp.Power, (0.1, 0.5, 0.9)),
    sp.Log(0.1),
    sp.ContinuousLog(),
    sp.SCAD(),
    sp.MCP(),
]
SMOOTH = [sp.ElasticNet(2), *map(sp.Power, (1.1, 1.5, 2))]  # every coefficient is nonzero
# File, loss, response and the other columns that are not predictors.
TALL_DATA = [
    ("prostate.csv", "gaussian", "lpsa", "train"),
    ("diabetes.csv", "gaussian", "y"),
    ("saheart.csv", "logistic", "chd"),
    ("biochemists.csv", "poisson", "art"),
    ("insurance.csv", "poisson", "Claims", "Holders"),
]
WIDE_DATA = [
    ("gasoline.csv", "gaussian", "octane"),
    ("riboflavin.csv.gz", "gaussian", "y"),
    ("colon.csv.gz", "logistic", "y"),
    ("golub3051.csv.gz", "logistic", "y"),
]


@pytest.fixture(params=SPARSE + SMOOTH, ids=repr)
def penalty(request):
    return request.param


def assert_ends_properly(path, loss, penalty):
    """With p >> n a path goes on until it interpolates or, if not convex, separates."""
    may_separate = loss != "gaussian" and not is_convex(penalty)
    assert path.status == "saturated" or (may_separate and path.status == "separation")


def test_more_rows_than_columns(model):
    rng = np.random.default_rng(0)
    X = correlated(rng, 150, 15, 0.6) * rng.uniform(0.3, 3, 15) + rng.standard_normal(15)
    y = respond(model["loss"], X[:, :4] @ [1, -1, 0.5, -0.5], rng)
    options = {"sample_weight": rng.exponential(size=150), "offset": rng.normal(0, 0.3, 150)}
    path = valid_path(X, y, limit=30, **options, **model)
    assert (path.status, path.rho[-1]) == ("complete", 0)


def test_many_more_columns_than_rows(model):
    path = valid_path(*simulate(model["loss"], n=40, p=800), limit=15, **model)
    assert_ends_properly(path, **model)


@pytest.mark.parametrize("tol", [1e-4, 1e-11])
@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.Power(0.5)], ids=repr)
def test_other_tolerances_are_kept(model, tol):
    assert valid_path(*simulate(model["loss"]), tol=tol, **model).status == "complete"


@pytest.mark.parametrize("source", TALL_DATA, ids=lambda source: source[0])
def test_real_data_with_few_columns(read_data, source, penalty):
    file, loss, *names = source
    table = read_data(file)
    offset = np.log(table["Holders"]) if "Holders" in table else None
    path = valid_path(*split(table, *names), limit=20, loss=loss, penalty=penalty, offset=offset)
    assert (path.status, path.rho[-1]) == ("complete", 0)


@pytest.mark.parametrize("source", WIDE_DATA, ids=lambda source: source[0])
def test_real_data_with_many_columns(read_data, source, penalty):
    file, loss, *names = source
    path = valid_path(*split(read_data(file), *names), limit=6, loss=loss, penalty=penalty)
    assert_ends_properly(path, loss, penalty)


@pytest.mark.parametrize("eta", [0.25, 0.5, 0.75, 1])
def test_the_twelve_cases_of_the_paper(loss, eta):
    X, y = paper_design(loss)
    path = valid_path(X, y, limit=4, loss=loss, penalty=sp.Power(eta), max_active=100)
    assert path.status != "complete"
    assert path.coef.nnz > 0


def test_lowering_eta_from_the_lasso_finds_the_truth_among_huge_counts():
    X, y = paper_design("poisson")
    options = {"loss": "poisson", "scale": "sum", "penalty": sp.Power(1), "rho": 10}
    fit = valid_path(X, y, 4, sp.fit_eta_path, eta_end=0.5, **options).at(0.5)
    truth = np.r_[np.repeat([3.0, -3.0], 5), np.zeros(9990)]
    assert np.linalg.norm(fit.coef - truth) < 0.05
