"""What `select` finds, what it must not depend on, and what it refuses."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse, special

import sparsepath as sp
from problems import MEANS, parameters, quiet_path, simulate
from random_problems import draw

SPARSE = [
    sp.Lasso(),
    sp.ElasticNet(1.5),
    sp.Power(0.5),
    sp.Log(0.5),
    sp.ContinuousLog(),
    sp.SCAD(),
    sp.MCP(),
]
DENSE = [sp.ElasticNet(2), sp.Power(1.5)]
every_sparse = pytest.mark.parametrize("penalty", SPARSE, ids=repr)
every_penalty = pytest.mark.parametrize("penalty", SPARSE + DENSE, ids=repr)


def assert_same_fit(found, expected):
    assert_array_equal(found.active, expected.active)
    assert_allclose(parameters(found), parameters(expected), rtol=1e-5, atol=1e-7)
    assert_allclose(found.criterion, expected.criterion, rtol=1e-8)


def wide(seed, n=200, p=2000, size=3.0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, X[:, :10] @ np.repeat([size, -size], 5) + rng.standard_normal(n)


@every_sparse
def test_finds_the_truth_on_a_path_that_runs_to_its_end(loss, penalty):
    X, y = simulate(loss, seed=3, n=120, p=150)
    if loss != "gaussian":
        rng, mean = np.random.default_rng(0), MEANS[loss]
        link = X[:, 0] - X[:, 1]
        y = rng.binomial(1, mean(2 * link)) if loss == "logistic" else rng.poisson(mean(link))
    limit = None if loss == "gaussian" else 30
    fit = quiet_path(X, y, loss=loss, penalty=penalty, max_active=limit).select()
    assert fit.active.tolist() == [0, 1]


def test_the_papers_design():
    X, y = wide(0, p=10_000)
    path = sp.fit_path(X, y, penalty=sp.Power(0.5), max_active=100)
    fit = path.select()
    assert fit.active.tolist() == list(range(10))
    assert np.linalg.norm(fit.coef[:10] - np.repeat([3, -3], 5)) < 0.35
    with pytest.warns(sp.PathWarning, match="the best point is the last one"):
        assert len(path.select(model_prior="uniform", refit=False).active) > 50


def test_reaches_supports_that_the_path_only_surrounds():
    X, y = wide(1, n=100, p=1000, size=1.0)
    path = sp.fit_path(X, y)
    supports = [set(np.flatnonzero(row)) for row in path.coef.toarray()]
    assert set(range(10)) not in supports
    assert path.select().active.tolist() == list(range(10))


def test_the_lasso_refit_is_the_best_of_all_subsets():
    X, y = simulate(seed=5, n=80, p=5)
    Z, z = (X - X.mean(0)) / X.std(0), y - y.mean()

    def evidence(columns):
        """At fixed signs, minimized over the coefficients with rho and phi profiled out."""
        A, q = Z[:, columns], len(columns)
        spare = 80 - q - 1

        def profile(b):
            misfit = spare / 2 * (1 + np.log(2 * np.pi * np.sum((z - A @ b) ** 2) / spare))
            return misfit + q * (1 + np.log(2 * np.abs(b).mean()))

        start = np.linalg.lstsq(A, z, rcond=None)[0]
        found = optimize.minimize(profile, start, method="Nelder-Mead", tol=1e-10)
        volume = (np.linalg.slogdet(A.T @ A)[1] + np.log(80)) / 2
        return found.fun + volume + np.log(6 * special.comb(5, q)), found.x

    fit = sp.fit_path(X, y).select()
    value, coef = evidence(fit.active)
    assert_allclose(fit.criterion, value, rtol=1e-10)
    assert_allclose((fit.coef * X.std(0))[fit.active], coef, rtol=1e-6)
    rest = [[], [2], [3], [4], [2, 3], [2, 4], [3, 4]]
    assert_allclose(fit.criterion, min(evidence([0, 1, *extra])[0] for extra in rest), rtol=1e-10)


@pytest.mark.parametrize("penalty", SPARSE[:4] + DENSE[:1], ids=repr)
def test_the_refit_solves_its_own_problem_and_beats_the_path(loss, penalty):
    X, y = simulate(loss, n=400)
    rng = np.random.default_rng(4)
    options = {
        "loss": loss,
        "penalty": penalty,
        "sample_weight": rng.uniform(0.5, 2, 400),
        "offset": rng.normal(0, 0.2, 400),
        "positive": np.arange(8) % 2 == 0,
    }
    factors = np.array([1, 2, 0, 1, 0, 0.5, 1, 1])
    path = quiet_path(X, y, penalty_factor=factors, **options)
    fit = path.select()
    assert {0, 1} <= set(fit.active)
    assert fit.criterion <= path.criterion().min()
    held = np.where((fit.coef != 0) | (factors == 0), factors, np.inf)
    solved = sp.fit(X, y, rho=fit.rho, start=fit, penalty_factor=held, **options)
    assert_allclose(parameters(fit), parameters(solved), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", ["eb", "aic", "bic", "ebic"])
def test_without_refit_it_is_the_best_stored_point(name):
    path = sp.fit_path(*simulate(), penalty=sp.Power(0.5))
    values = path.criterion(name, model_prior="uniform")
    fit, i = path.select(name, model_prior="uniform", refit=False), values.argmin()
    assert (fit.rho, fit.criterion) == (path.rho[i], values[i])
    assert_array_equal(fit.coef, path.coef.toarray()[i])


def test_information_criteria_do_not_choose_to_interpolate():
    path = sp.fit_path(*simulate(n=40, p=200))
    assert path.criterion("bic").argmin() > len(path.rho) - 5
    assert len(path.select("aic").active) <= 20
    assert path.select("ebic").active.tolist() == [0, 1]


@pytest.mark.parametrize("penalty", DENSE, ids=repr)
def test_dense_penalties_predict_well_on_wide_data(penalty):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((550, 200)) + rng.standard_normal((550, 4))[:, np.arange(200) % 4]
    signal = X @ np.tile([0.02, -0.02, 0.01, 0], 50)
    path = sp.fit_path(X[:50], signal[:50] + rng.standard_normal(50), penalty=penalty)
    errors = np.mean((path.predict(X[50:]) - signal[50:, None]) ** 2, axis=0)
    chosen = np.mean((path.select().predict(X[50:]) - signal[50:]) ** 2)
    assert errors[0] - chosen > 0.95 * (errors[0] - errors.min())  # of the possible gain


@every_penalty
def test_scale_does_not_matter(loss, penalty):
    X, y = simulate(loss, n=200)
    mean, total = (quiet_path(X, y, loss=loss, penalty=penalty, scale=s) for s in ("mean", "sum"))
    assert_same_fit(mean.select(), total.select())


@every_penalty
def test_weights_are_repeated_rows(loss, penalty):
    X, y = simulate(loss, n=100)
    w = np.random.default_rng(0).integers(0, 4, 100)
    options = {"loss": loss, "penalty": penalty}
    weighted = quiet_path(X, y, sample_weight=w, **options)
    repeated = quiet_path(X.repeat(w, axis=0), y.repeat(w), **options)
    proper = not isinstance(penalty, sp.MCP | sp.SCAD)
    # Between events the integrator may store other points.
    i, j = np.nonzero(np.isclose(weighted.rho[:, None], repeated.rho, rtol=1e-7, atol=0))
    a, b = weighted.coef.toarray()[i], repeated.coef.toarray()[j]
    same = np.isclose(a, b, rtol=1e-4, atol=0).all(axis=1)
    i, j = i[same], j[same]
    assert len(i) >= 8
    for name in ["aic", "bic", "ebic"] + ["eb"] * proper:
        assert_allclose(weighted.criterion(name)[i], repeated.criterion(name)[j], rtol=1e-6)
    assert_same_fit(weighted.select(), repeated.select())


@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.Power(0.5), sp.ElasticNet(2)], ids=repr)
def test_sparse_X_and_pickles(loss, penalty):
    X, y = simulate(loss, n=60, p=70)
    X[np.abs(X) < 0.7] = 0
    options = {"loss": loss, "penalty": penalty, "rho_min": 0.05}
    dense = quiet_path(X, y, **options)
    packed = pickle.loads(pickle.dumps(quiet_path(sparse.csr_array(X), y, **options)))
    assert_allclose(packed.criterion(), dense.criterion(), rtol=1e-6)
    assert_same_fit(packed.select(), dense.select())


@every_sparse
@pytest.mark.parametrize("unit", [1e-100, 1e-3, 1, 1e6])
def test_exact_fit_and_pure_noise(penalty, unit):
    X, _ = simulate()
    fit = quiet_path(X, 2 * unit * X[:, 3], penalty=penalty).select()
    assert fit.active.tolist() == [3]
    assert_allclose(fit.coef[3], 2 * unit, rtol=1e-9)

    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((15, 80)), unit * rng.standard_normal(15)
    fit = quiet_path(X, y, penalty=penalty).select()
    assert fit.active.size == 0
    assert_allclose(fit.intercept, y.mean())


@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.Power(0.5), sp.MCP(), *DENSE], ids=repr)
def test_units_and_origins_do_not_matter(penalty):
    X, y = simulate()
    expected = sp.fit_path(X, y, penalty=penalty).select()
    units = 10.0 ** np.arange(-4, 4)
    fit = sp.fit_path(units * (X + 1e3), 1e-20 * (y + 1e3), penalty=penalty).select()
    # Dense paths are searched from their stored points, which move with the units.
    assert_allclose(1e20 * fit.coef * units, expected.coef, atol=1e-3 if penalty in DENSE else 1e-7)


@every_penalty
def test_excluded_columns_are_as_if_deleted(penalty):
    X, y = simulate()
    factors = np.array([np.inf, 1, 1, np.inf, 0, 2, 1, 1, 1, 1])
    fit = sp.fit_path(
        np.insert(X, [0, 2], 1 + X[:, :2], axis=1), y, penalty=penalty, penalty_factor=factors
    ).select()
    kept = np.isfinite(factors)
    expected = sp.fit_path(X, y, penalty=penalty, penalty_factor=factors[kept]).select()
    assert_allclose(fit.coef[kept], expected.coef, rtol=1e-6)
    assert_allclose(fit.criterion, expected.criterion, rtol=1e-9)


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_awkward_problems(first):
    selected = 0
    for seed in range(first, first + 50):
        X, y, options = draw(seed)
        try:
            path = quiet_path(X, y, **options)
        except ValueError:  # some must be refused
            continue
        if np.sum(options.get("sample_weight", np.ones(len(y)))) < 10:
            continue
        for fit in (path.select(), path.select("bic")):
            assert np.isfinite([*parameters(fit), fit.criterion, fit.rho]).all(), seed
            assert (fit.coef * options.get("positive", False) >= 0).all(), seed
        selected += 1
    assert selected > 20


@every_penalty
def test_the_smallest_problems(penalty):
    X, y = simulate()
    constant = sp.fit_path(X, np.full(60, 3.0), penalty=penalty).select()
    assert (constant.intercept, constant.active.size) == (3, 0)
    free = sp.fit_path(X, y, penalty=penalty, penalty_factor=0).select()
    assert_allclose(free.coef, np.linalg.lstsq(X - X.mean(0), y, rcond=None)[0])
    assert sp.fit_path(X[:, 1:2], y, penalty=penalty).select().active.tolist() == [0]
    assert np.isfinite(sp.fit_path(X[:2], y[:2], penalty=penalty).select().coef).all()


def test_copies():
    X, y = simulate()
    assert sp.fit_path(np.c_[X, X[:, :2]], y).select().active.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("options", "name", "message"),
    [
        ({"max_active": 4}, "eb", "keeps 4 of the path's 4 features.*larger max_active"),
        ({"max_active": 4}, "bic", "last one.*larger max_active"),
        ({"rho_min": 3}, "eb", "keeps .* features.*smaller rho_min"),
        ({"rho_min": 3, "penalty": "ridge"}, "eb", "last one.*smaller rho_min"),
    ],
)
def test_a_choice_that_the_end_of_the_path_forces_is_pointed_out(options, name, message):
    path = sp.fit_path(*wide(0, p=30), **options)
    with pytest.warns(sp.PathWarning, match=message) as caught:
        path.select(name)
    assert caught[0].filename == __file__


def test_a_path_that_is_long_enough_draws_no_warning():
    assert len(sp.fit_path(*wide(0), max_active=30).select().active) == 10
    assert len(sp.fit_path(*wide(0, p=10), rho_min=0.1).select().active) == 10


def test_lasso_then_eta_on_huge_counts():
    rng = np.random.default_rng(0)
    X, truth = rng.standard_normal((200, 1000)), np.r_[[3.0] * 5, [-3.0] * 5, [0] * 990]
    y = rng.poisson(np.exp(X @ truth))
    options = {"loss": "poisson", "scale": "sum", "rho": 10, "eta_end": 0.5}
    fit = sp.fit_eta_path(X, y, penalty=sp.Power(1), **options).select()
    assert fit.active.tolist() == list(range(10))
    assert np.linalg.norm(fit.coef - truth) < 0.01


@pytest.mark.parametrize(
    ("penalty", "eta_end"),
    [(sp.Power(1.5), 0.5), (sp.Power(0.5), 2), (sp.ElasticNet(1), 2), (sp.MCP(5), 2)],
)
def test_paths_in_eta(penalty, eta_end):
    X, y = simulate(n=200, p=20)
    path = sp.fit_eta_path(X, y, penalty=penalty, rho=0.02, eta_end=eta_end)
    assert path.select().active.tolist() == [0, 1]


def test_across_paths():
    X, y = simulate()
    paths = [sp.fit_path(X, y, penalty=sp.Power(eta)) for eta in (0.25, 2, 1, 0.5)]
    for options in ({}, {"name": "bic"}, {"refit": False, "model_prior": "uniform"}):
        fits = [path.select(**options) for path in paths]
        best, found = min(fits, key=lambda fit: fit.criterion), sp.select(iter(paths), **options)
        assert (found.eta, found.criterion) == (best.eta, best.criterion)

    for other, message in [
        (sp.fit_path(X, -y), "another y"),
        (sp.fit_path(X, y, sample_weight=2), "another sample_weight"),
        (sp.fit_path(X, y, fit_intercept=False), "unpenalized columns"),
        (sp.fit_path(X, y, penalty_factor=np.arange(8)), "unpenalized columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            sp.select([paths[0], other])
    with pytest.raises(ValueError, match="empty"):
        sp.select([])
    with pytest.raises(TypeError, match=r"paths\[1\]"):
        sp.select([paths[0], 3])


def test_across_the_losses_for_counts():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 5))
    y = rng.poisson(rng.gamma(2, np.exp(2 + X[:, 0]) / 2))
    losses = ["poisson", sp.NegativeBinomial(0.5), sp.NegativeBinomial(5)]
    paths = [sp.fit_path(X, y, loss=loss) for loss in losses]
    assert "dispersion 0.5" in sp.select(paths).summary()
    with pytest.raises(ValueError, match="another loss"):
        sp.select([*paths, sp.fit_path(X, y)])


def test_the_summary_says_how_the_fit_was_chosen():
    path = sp.fit_path(*simulate(), penalty="mcp")
    text = path.select().summary()
    assert "with Lasso()" in text
    assert "empirical Bayes (beta-binomial model prior)" in text
    assert "MCP(eta=3.0)" in text
    assert "Chosen by BIC" in path.select("bic").summary()


def test_refusals():
    X, y = simulate()
    path = sp.fit_path(X, y, penalty="scad")
    for call in (path.criterion, lambda: path.select(refit=False)):
        with pytest.raises(ValueError, match=r"no proper prior.*select\(\)"):
            call()
    for call in (path.criterion, path.select):
        with pytest.raises(ValueError, match="name must be one of"):
            call("cv")
        with pytest.raises(ValueError, match="model_prior must be one of"):
            call(model_prior="flat")
    with pytest.raises(TypeError, match="refit"):
        path.select(refit="yes")
    with pytest.raises(ValueError, match="sum of sample_weight"):
        sp.fit_path(X, y, sample_weight=np.full(60, 1 / 60)).select()


def test_prostate(read_data):
    data = read_data("prostate.csv")
    names = [name for name in data if name not in ("lpsa", "train")]
    fit = sp.fit_path(np.column_stack([data[name] for name in names]), data["lpsa"]).select()
    assert {"lcavol", "lweight", "svi"} <= {names[j] for j in fit.active}
