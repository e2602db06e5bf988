"""Responses that some columns separate, so that the fit has no finite end."""

import numpy as np
import pytest
from scipy import optimize, sparse

import sparsepath as sp
from problems import is_convex, quiet_path, respond, simulate, valid_path

counts_and_classes = pytest.mark.parametrize("loss", ["logistic", "poisson"])
LOSSES = ["poisson", "logistic", "probit", sp.NegativeBinomial(1.0)]
PENALTIES = ["lasso", "mcp", "scad", "ridge", sp.Power(0.5), sp.Power(1.5)]
# In 2522 the tangent turns far rows back; in the last two the unpenalized fit gets stuck.
SEEDS = [*range(360), 2522, 4680, 11800]


def test_complete_separation(penalty):
    X, _ = simulate()
    y = X[:, 0] > 0
    path = valid_path(X, y, loss="logistic", penalty=penalty)
    assert path.status in (("saturated", "separation") if is_convex(penalty) else ("separation",))
    assert path.stats["steps"] < 2000


def quasi_separated(loss):
    """The last column is 1 only where y is 1, or only where the count is 0."""
    X, y = simulate(loss)
    dummy = np.zeros(60)
    dummy[np.flatnonzero(y == (loss == "logistic"))[:6]] = 1
    return np.c_[X, dummy], y


@counts_and_classes
def test_quasi_separation(model):
    path = valid_path(*quasi_separated(model["loss"]), **model)
    assert path.status == "separation"
    assert path.stats["steps"] < 2000
    with pytest.raises(ValueError, match=r"below the end.*separated"):
        path.at(0)


@counts_and_classes
@pytest.mark.parametrize("rho_min", [0, 1e-20])
@pytest.mark.parametrize("seed", range(3))
def test_quasi_separation_by_many_rare_columns_ends(loss, rho_min, seed):
    """The separated rows run off together, and the rest are not fitted exactly."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((175, 213)) * (rng.random((175, 213)) < 0.01)
    y = respond(loss, np.zeros(175), rng)
    path = valid_path(X, y, loss=loss, rho_min=rho_min)
    assert path.status == "separation"
    assert path.stats["steps"] < 2000


def test_separation_warns_at_the_caller():
    with pytest.warns(sp.PathWarning, match="separation") as caught:
        sp.fit_path(*quasi_separated("logistic"), loss="logistic")
    assert caught[0].filename == __file__


@counts_and_classes
def test_separation_by_an_unpenalized_column(model):
    with pytest.raises(ValueError, match="unpenalized columns of X separate y"):
        sp.fit_path(*quasi_separated(model["loss"]), penalty_factor=[1] * 8 + [0], **model)


def test_lasso_reaches_a_positive_rho_despite_separation():
    X, _ = simulate()
    path = valid_path(X, X[:, 0] > 0, loss="logistic", rho_min=1e-6)
    assert (path.status, path.rho[-1]) == ("complete", 1e-6)


def is_separable(Z, downhill):
    """By linear programming: whether some rows can move downhill while all others stand still."""
    free = downhill != 0
    moves = (Z * downhill[:, None])[free]
    limits = np.repeat([0, 1], len(moves))
    still = {"A_eq": Z[~free], "b_eq": np.zeros((~free).sum())}
    best = optimize.linprog(
        -moves.sum(0), np.r_[-moves, moves], limits, **still, bounds=(None, None)
    )
    return -best.fun > 0.5


def borderline_problems(loss):
    """X, y, options, and whether all but the last three columns separate y, as about half do."""
    for seed in SEEDS:
        if LOSSES[seed % 4] != loss:
            continue
        rng, classes = np.random.default_rng(seed), loss in ("logistic", "probit")
        n = rng.choice([8, 12, 20, 40, 100])
        k = rng.integers(1, min(n // 2, 14))
        shape = n, k + 3
        kinds = rng.integers(0, 3, shape), rng.random(shape) < 0.2, rng.standard_normal(shape)
        X = kinds[rng.integers(3)].astype(float)
        link = X[:, :k] @ rng.standard_normal(k) * rng.choice([0, 1, 3])
        if classes:
            y = 1.0 * (rng.logistic(size=n) < link - link.mean() - rng.choice([0, 2]))
        else:
            y = 1.0 * rng.poisson(np.exp(link - link.max() + rng.choice([-1, 0, 2])))
        Z, options = np.c_[np.ones(n), X[:, :k]], {"loss": loss}
        if rng.random() < 0.3:
            options["sample_weight"] = rng.exponential(size=n)
        if rng.random() < 0.3:
            options["offset"] = rng.standard_normal(n)
        if np.ptp(y) > 0 and np.linalg.matrix_rank(Z) > k:
            options["penalty"] = PENALTIES[seed // 4 % 6]
            yield X, y, options, is_separable(Z, 2 * y - 1 if classes else -1.0 * (y == 0))


@pytest.mark.parametrize("loss", LOSSES, ids=str)
@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_unpenalized_columns_are_refused_just_when_they_separate(loss, container):
    for X, y, options, separable in borderline_problems(loss):
        options["penalty_factor"] = np.r_[np.zeros(X.shape[1] - 3), 1, 1, 1]
        if separable:
            with pytest.raises(ValueError, match="unpenalized columns of X separate y"):
                sp.fit_path(container(X), y, **options)
        else:
            quiet_path(container(X), y, **options)


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_a_path_is_complete_just_when_the_unpenalized_fit_exists(loss):
    for X, y, options, separable in borderline_problems(loss):
        ends = ("separation", "saturated") if separable else ("complete",)
        assert quiet_path(X[:, :-3], y, **options).status in ends
