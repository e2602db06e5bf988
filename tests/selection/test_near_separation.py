"""Selection where columns separate y, or nearly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import sparsepath as sp
from problems import quiet_path, simulate, split


def deviance(y, link):
    return 2 * np.mean(np.logaddexp(0, link) - y * link)


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("eta", [1, 0.5])
@pytest.mark.parametrize("loss", ["logistic", "probit", "cox"])
def test_one_column_gets_the_prior_of_a_unit_effect(loss, eta, standardize, flipped):
    X, _ = simulate()
    X = 7 * X[:, :4]
    order = X[:, 0].copy()
    if flipped:  # one case on the wrong side
        order[np.argsort(np.abs(order))[2]] *= -1
    y = np.c_[np.exp(-order), np.ones(60)] if loss == "cox" else order > 0
    options = {"loss": loss, "penalty": sp.Power(eta), "standardize": standardize, "scale": "sum"}
    fit = quiet_path(X, y, **options).select()
    assert fit.active.tolist() == [0]
    assert "shrunk by a weakly informative prior" in fit.summary()
    assert_allclose(fit.rho, (1 if standardize else X[:, 0].std()) ** eta / eta)

    def objective(theta):
        link = theta[0] + theta[1] * X[:, 0]
        if loss == "cox":
            ordered = link[np.argsort(order)]
            misfit = np.sum(np.logaddexp.accumulate(ordered) - ordered)
        else:
            log_chance = special.log_expit if loss == "logistic" else special.log_ndtr
            misfit = -log_chance(np.where(y, link, -link)).sum()
        return misfit + np.abs(theta[1] * X[:, 0].std()) ** eta / eta

    best = optimize.minimize(objective, [-1, 2], method="Nelder-Mead", tol=1e-10)
    assert_allclose(fit.coef[0], best.x[1], rtol=1e-5)


@pytest.mark.parametrize("truth", [[1], [1, 0.05], [1, 1, 1], [1] * 8], ids=str)
def test_separation_in_many_rows_selects_the_true_columns(truth):
    X = np.random.default_rng(1).standard_normal((3000, 15))
    fit = sp.fit_path(X, X[:, : len(truth)] @ truth > 0, loss="logistic", scale="sum").select()
    assert fit.active.tolist() == list(range(len(truth)))
    theta = fit.coef * X.std(axis=0)
    cancelling = max(1, np.linalg.norm(theta) / np.std(X @ fit.coef))
    assert_allclose(1 / fit.rho, min(2.5, np.sqrt(len(truth))) * cancelling, rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.Power(0.5), sp.MCP()], ids=repr)
def test_a_skewed_column_that_all_but_separates(penalty, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((1054, 7000))
    y = X[:, 0] + 0.25 * rng.standard_normal(1054) > 0.3
    X[:, 0] = np.exp(X[:, 0])
    fit = sp.SparseClassifier(penalty).fit(X[:54], y[:54]).fit_
    assert fit.active.tolist() == [0]
    assert fit.coef[0] * X[:54, 0].std() < 10
    assert deviance(y[54:], fit.predict(X[54:], kind="link")) < 0.6  # the null model has 1.3


def test_a_bounded_penalty_that_separates_at_once_still_selects():
    X, _ = simulate()
    path = quiet_path(X, X[:, 0] > 0, loss="logistic", penalty="mcp")
    assert (path.coef.nnz, path.select().active.tolist()) == (0, [0])
    with pytest.warns(sp.PathWarning, match="separated there .*column 0.*the lasso"):
        assert path.select("bic").active.size == 0
    assert sp.fit_path(X, X[:, 0] > 0, loss="logistic", rho_min=1e-3).status == "complete"


def test_large_coefficients_that_cancel_are_no_large_effects():
    rng = np.random.default_rng(0)
    year = rng.uniform(2000, 2020, 1000)
    X, link = np.c_[year, year**2], 1 - (year - 2010) ** 2 / 30
    fit = sp.fit_path(X, rng.random(1000) < special.expit(link), loss="logistic").select()
    assert np.std(fit.predict(X, kind="link") - link) < 0.2


@pytest.mark.parametrize("degree", [1, 3])
def test_a_logistic_trend_keeps_its_wiggles(degree):
    link = 2 * np.sin(np.arange(1500) / 50)
    y = np.random.default_rng(0).random(1500) < special.expit(link)
    fit = sp.trend_filter(y, degree=degree, loss="logistic", max_active=20).select()
    assert np.std(fit.coef - link) < 0.45


def test_a_trend_that_all_but_separates_stays_moderate():
    y = np.r_[True, np.arange(200) > 90, False]
    near = sp.trend_filter(y, loss="logistic").select().predict()[90:94]  # two on either side
    assert np.abs(near - 0.5).max() < 0.35


def test_overlapping_classes_get_one_model_and_no_average():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((200, 20))
        X[:, 2:6] = X[:, [0]] + 0.3 * X[:, 2:6]
        fit = sp.fit_path(X, rng.random(200) < special.expit(3 * X[:, 0]), loss="logistic").select()
        assert "averaged" not in fit.summary()


def test_columns_that_separate_equally_well_share_the_effect():
    rng = np.random.default_rng(0)
    y = np.arange(2030) % 2
    X = rng.standard_normal((2030, 2000))
    X[:, :10] += 3 * y[:, None]
    fit = sp.fit_path(X[:30], y[:30], loss="logistic").select()
    assert len(fit.active) >= 4
    assert fit.active.max() < 10
    assert "averaged with" in fit.summary()
    best_alone = 2 * 0.174  # the entropy of y given one of those columns
    assert deviance(y[30:], fit.predict(X[30:], kind="link")) < best_alone


@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.Power(0.5)], ids=repr)
@pytest.mark.parametrize("name", ["golub3051.csv.gz", "colon.csv.gz"])
def test_gene_expression_predicts_well(read_data, name, penalty):
    X, y = split(read_data(name), "y")
    errors = []
    for seed in range(10):
        test, train = np.split(np.random.default_rng(seed).permutation(len(y)), [round(len(y) / 4)])
        link = sp.SparseClassifier(penalty).fit(X[train], y[train]).decision_function(X[test])
        lasso = sp.SparseClassifier(criterion="cv").fit(X[train], y[train])
        links = link, lasso.decision_function(X[test]), special.logit(y[train].mean())
        errors.append([deviance(y[test], each) for each in links])
    selected, validated, null = np.mean(errors, axis=0)
    assert selected < min(null, 1.5 * validated)


def rare_level(loss="logistic"):
    """Column 5 is 1 in three rows, whose y is at its bound."""
    X, y = simulate(loss, n=200, p=6)
    X[:, 5] = 0
    X[np.flatnonzero(y == 0)[:3], 5] = 1
    return X, y


@pytest.mark.parametrize("criterion", ["eb", "bic", "cv"])
@pytest.mark.parametrize("penalty", ["lasso", sp.ElasticNet(1.5), sp.Power(0.5)], ids=str)
def test_separation_far_below_the_choice_is_no_alarm(penalty, criterion):
    model = sp.SparseClassifier(penalty, criterion=criterion).fit(*rare_level())
    assert model.path_.status == "separation"
    assert model.coef_[0, 1] < -0.5


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize("penalty", ["lasso", "mcp", sp.Power(0.5)], ids=str)
def test_separation_names_the_column(penalty, loss):
    X, y = rare_level(loss)
    with pytest.warns(sp.PathWarning, match=r"'separation'.*through column 5\. ") as caught:
        path = sp.fit_path(X, y, loss=loss, penalty=penalty)
    assert "lasso" not in str(caught[0].message)
    shorter = sp.fit_path(X, y, loss=loss, penalty=penalty, rho_min=2 * path.rho[-1])
    assert shorter.status == "complete"
    with pytest.raises(ValueError, match=r"separate y \(chiefly column 5\)"):
        sp.fit_path(X, y, loss=loss, penalty=penalty, penalty_factor=[0, 0, 1, 1, 1, 0])


def test_a_fold_that_separation_cuts_short_names_the_column():
    with pytest.warns(sp.PathWarning, match=r"fold \d .*through column 5.*under the lasso"):
        sp.SparseClassifier("mcp", criterion="cv").fit(*rare_level())


def test_the_lasso_is_not_advised_to_be_the_lasso():
    with pytest.raises(ValueError, match="column 5") as caught:
        sp.SparseClassifier(rho=0).fit(*rare_level())
    assert "lasso" not in str(caught.value)
