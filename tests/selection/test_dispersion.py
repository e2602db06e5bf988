"""Selection where the loss or the weights claim more than the data hold."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import signal, sparse, special

import sparsepath as sp
from problems import paper_design, parameters, quiet_path


def negative_binomial(rng, link):
    return rng.poisson(np.exp(3 + link) * rng.gamma(1, 1, len(link))), {"loss": "poisson"}


def zero_inflated(rng, link):
    return rng.poisson(np.exp(3 + link)) * (rng.random(len(link)) < 0.5), {"loss": "poisson"}


def too_small_a_dispersion(rng, link):
    return negative_binomial(rng, link)[0], {"loss": sp.NegativeBinomial(0.02)}


def rates(rng, link):
    exposure = rng.uniform(0.2, 3, len(link))
    y = negative_binomial(rng, link + np.log(exposure))[0] / exposure
    return y, {"loss": "poisson", "sample_weight": exposure}


def chances(rng, link):
    return rng.beta(3 * special.expit(link), 3 * special.expit(-link))


def clustered(rng, link, loss="logistic"):
    trials = rng.integers(10, 60, len(link))
    y = rng.binomial(trials, chances(rng, link)) / trials
    return y, {"loss": loss, "sample_weight": trials}


def clustered_probit(rng, link):
    return clustered(rng, link, "probit")


OVERDISPERSED = [
    negative_binomial,
    zero_inflated,
    too_small_a_dispersion,
    rates,
    clustered,
    clustered_probit,
]


def draw(respond, n=500, p=100, size=0.5, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, *respond(rng, size * (X[:, 0] - X[:, 1]))


def pure_counts(rng, link):
    return rng.poisson(np.exp(3 + link)), {"loss": "poisson"}


@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.Power(0.5), sp.MCP()], ids=repr)
@pytest.mark.parametrize("respond", OVERDISPERSED)
def test_overdispersion_adds_no_false_columns(respond, penalty):
    X, y, options = draw(respond, p=40)
    path = sp.fit_path(X, y, penalty=penalty, **options)
    fit = path.select()
    assert fit.active.tolist() == [0, 1]
    assert f"Dispersion: {fit.dispersion:.6g}" in fit.summary()
    assert len(path.select(dispersion=1).active) > 5
    assert_allclose(parameters(path.select(dispersion=fit.dispersion)), parameters(fit), atol=1e-6)


@pytest.mark.parametrize("respond", [negative_binomial, zero_inflated, rates, clustered])
def test_the_dispersion_is_the_sandwich_of_the_true_model(respond):
    X, y, options = draw(respond)
    w = options.get("sample_weight", np.ones(500))
    family = sm.families.Poisson() if options["loss"] == "poisson" else sm.families.Binomial()
    mean = sm.GLM(y, sm.add_constant(X[:, :2]), family, var_weights=w).fit().mu
    expected = np.sum((w * (y - mean)) ** 2) / (w @ family.variance(mean))
    assert_allclose(sp.fit_path(X, y, **options).select().dispersion, expected, rtol=0.03)


@pytest.mark.parametrize("size", [0.5, 1.5])
@pytest.mark.parametrize("seed", range(3))
def test_pure_counts_and_proportions_keep_a_dispersion_of_one(seed, size):
    def proportions(rng, link):
        y = rng.binomial(30, special.expit(link)) / 30
        return y, {"loss": "logistic", "sample_weight": 30}

    for respond in pure_counts, proportions:
        X, y, options = draw(respond, p=20, size=size, seed=seed)
        assert sp.fit_path(X, y, **options).select().dispersion == 1


@pytest.mark.parametrize("shape", [1e9, 5], ids=["pure", "overdispersed"])
def test_many_effects_are_not_taken_for_noise(shape):
    exact = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((200, 1000))
        mean = np.exp(3 + X[:, :10] @ np.repeat([0.4, -0.4], 5)) * rng.gamma(shape, 1 / shape, 200)
        fit = sp.fit_path(X, rng.poisson(mean), loss="poisson", max_active=100).select()
        exact += fit.active.tolist() == list(range(10))
    assert exact >= 6


def test_slight_overdispersion_of_huge_counts_hides_no_small_effect():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 10))
    y = rng.poisson(np.exp(3 + 2 * X[:, 0] - 0.05 * X[:, 1]) * rng.gamma(200, 1 / 200, 300))
    assert sp.fit_path(X, y, loss="poisson").select().active.tolist() == [0, 1]


def test_shares_and_amounts_have_no_dispersion_of_one_to_keep_to():
    X, shares, _ = draw(lambda rng, link: (special.expit(rng.normal(link, 0.2)), {}), n=100, p=20)
    assert sp.fit_path(X, shares, loss="logistic").select().active.tolist() == [0, 1]
    X, y, options = draw(negative_binomial, p=20)
    whole, amounts = (sp.fit_path(X, y / unit, **options).select() for unit in (1, 1000))
    assert_allclose(amounts.coef, whole.coef, rtol=1e-3)


@pytest.mark.parametrize("respond", [negative_binomial, zero_inflated])
def test_overdispersed_counts_that_a_few_rows_carry(respond):
    X, y, options = draw(respond, n=200, p=1000, size=1.5)
    assert sp.fit_path(X, y, max_active=100, **options).select().active.tolist() == [0, 1]


@pytest.mark.parametrize("eta", [0.25, 0.5, 0.75, 1])
def test_the_papers_poisson_design(eta, tmp_path):
    X, y = paper_design("poisson")
    path = sp.fit_path(X, y, loss="poisson", penalty=sp.Power(eta), max_active=100)
    path.save(tmp_path / "path")
    assert np.diff(path.coef.indptr).max() <= 100
    for fit in path.select(), sp.load(tmp_path / "path").select():
        assert fit.active.tolist() == list(range(10))
        assert_allclose(fit.coef[:10], np.repeat([3, -3], 5), atol=0.01)


def respond_to(loss, rng, link):
    if loss == "cox":
        return np.c_[rng.exponential(np.exp(-link)), rng.random(len(link)) < 0.7]
    if loss == "logistic":
        return rng.random(len(link)) < special.expit(2 * link)
    if loss == "gamma":
        return rng.gamma(2, np.exp(link))
    return rng.poisson(np.exp(link)) if loss == "poisson" else rng.normal(link)


EVERY_LOSS = pytest.mark.parametrize("loss", ["gaussian", "logistic", "poisson", "gamma", "cox"])


@EVERY_LOSS
@pytest.mark.parametrize("kind", ["large", "whole", "small"])
def test_survey_weights_add_no_columns_and_hide_none(loss, kind):
    false = 0
    for seed in range(8):
        X, y, _ = draw(lambda rng, link: (respond_to(loss, rng, link), {}), p=30, seed=seed)
        w = np.random.default_rng([1, seed]).lognormal(6, 0.5, 500)
        w = {"large": w, "whole": w.round(), "small": 5 * w / w.sum()}[kind]
        active = sp.fit_path(X, y, loss=loss, sample_weight=w).select().active
        assert active[:2].tolist() == [0, 1]
        false += len(active) - 2
    assert false / 8 < 0.5


@EVERY_LOSS
def test_a_constant_survey_weight_changes_nothing(loss):
    X, y, _ = draw(lambda rng, link: (respond_to(loss, rng, link), {}), n=200, p=10)
    plain, weighted = (sp.fit_path(X, y, loss=loss, sample_weight=w).select() for w in (1, 77.7))
    assert_allclose(parameters(weighted), parameters(plain), rtol=2e-2)
    assert_allclose(weighted.dispersion, 77.7 * plain.dispersion, rtol=2e-2)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("class_weight", ["balanced", {"no": 1, "yes": 10}], ids=str)
def test_class_weights(class_weight, discrete):
    rng = np.random.default_rng(0)
    X = 2.0 * (rng.random((3000, 8)) < 0.5) - 1 if discrete else rng.standard_normal((1000, 50))
    y = rng.random(len(X)) < special.expit(-3 + X[:, 0] - X[:, 1])
    w = (
        np.where(y, 10, 1)
        if class_weight != "balanced"
        else 0.5 / np.where(y, y.mean(), 1 - y.mean())
    )
    fit = sp.fit_path(X, y, loss="logistic", sample_weight=w).select()
    assert fit.active.tolist() == [0, 1]
    model = sp.SparseClassifier(class_weight=class_weight).fit(X, np.where(y, "yes", "no"))
    assert_allclose(model.coef_[0], fit.coef, rtol=1e-6)


def test_means_of_groups_weighted_by_their_sizes():
    rng = np.random.default_rng(0)
    X, sizes = rng.standard_normal((80, 30)), rng.integers(5, 200, 80)
    y = rng.normal(X[:, 0] - X[:, 1], 4 / np.sqrt(sizes))
    fit = sp.fit_path(X, y, sample_weight=sizes).select()
    assert fit.active.tolist() == [0, 1]
    assert_allclose(fit.dispersion, 16, rtol=0.3)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.Power(0.5)], ids=repr)
def test_rows_drawn_with_replacement(penalty, form):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 500))
    y, rows = X[:, :3] @ [3, -3, 2] + rng.standard_normal(60), rng.integers(0, 60, 60)
    fit = sp.fit_path(form(X[rows]), y[rows], penalty=penalty).select()
    assert fit.active.tolist() == [0, 1, 2]
    counts = np.bincount(rows, minlength=60)
    weighted = sp.fit_path(X, y, penalty=penalty, sample_weight=counts).select()
    assert_allclose(parameters(weighted), parameters(fit), rtol=1e-6)


def test_clustered_trials_with_a_row_for_each():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 20))
    y = rng.random(4000) < chances(rng, (X[:, 0] - X[:, 1]) / 2).repeat(20)
    assert sp.fit_path(X.repeat(20, axis=0), y, loss="logistic").select().active.tolist() == [0, 1]


@pytest.mark.parametrize("loss", ["gaussian", "logistic", "gamma"])
def test_independent_replicates_of_a_design_all_count(loss):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((24, 6)).repeat(20, axis=0)
    y = respond_to(loss, rng, X @ [0.3, -0.3, 0.3, -0.3, 0, 0])
    fit = sp.fit_path(X, y, loss=loss).select()
    apart = sp.fit_path(X + 1e-9 * rng.standard_normal(X.shape), y, loss=loss).select()
    assert fit.active[:4].tolist() == [0, 1, 2, 3]
    assert_allclose(fit.coef, apart.coef, rtol=1e-5)


def test_measurements_that_share_the_error_of_their_region():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 20))
    y = rng.normal(rng.normal(X[:, 0] - X[:, 1]).repeat(30))
    assert sp.fit_path(X.repeat(30, axis=0), y).select().active.tolist() == [0, 1]


@pytest.mark.parametrize("loss", ["gaussian", "logistic", "poisson"])
def test_whole_survey_weights_on_discrete_columns(loss):
    rng = np.random.default_rng(0)
    X, w = (rng.random((1000, 9)) < 0.5).astype(float), rng.integers(100, 3000, 1000)
    y = respond_to(loss, rng, X[:, 0] - X[:, 1])
    assert sp.fit_path(X, y, loss=loss, sample_weight=w).select().active.tolist() == [0, 1]


def test_many_copies_of_a_few_rows():
    X, y, _ = draw(lambda rng, link: (rng.normal(link), {}), n=15, p=8, size=3)
    copied = sp.fit_path(X.repeat(20, axis=0), y.repeat(20)).select()
    assert_allclose(copied.coef, sp.fit_path(X, y).select().coef, rtol=1e-6)


def test_the_cells_of_a_table_are_no_clusters():
    rng = np.random.default_rng(0)
    X = (rng.random((20_000, 5)) < 0.5).astype(float)
    link = 0.2 * X[:, 0] + 4 * (X[:, 1] - 0.5) * (X[:, 2] - 0.5)  # which no column can fit
    table = np.c_[X, rng.random(20_000) < special.expit(link)]
    cells, counts = np.unique(table, axis=0, return_counts=True)
    for rows, w in (table, None), (cells, counts):
        fit = sp.fit_path(rows[:, :5], rows[:, 5], loss="logistic", sample_weight=w).select()
        assert (fit.active.tolist(), fit.dispersion) == ([0], 1)


def test_ridge_shrinks_overdispersed_counts_more():
    X, y, options = draw(negative_binomial, n=200)
    path, truth = sp.fit_path(X, y, penalty="ridge", **options), np.pad([0.5, -0.5], (0, 98))
    errors = np.linalg.norm(path.coef.toarray() - truth, axis=1)
    assert np.linalg.norm(path.select().coef - truth) < 1.1 * errors.min() < 0.8 * errors[-1]


def test_a_loss_of_the_user_is_treated_alike():
    class Counts(sp.Loss):
        def value(self, y, link):
            return np.exp(link) - y * link

        def derivative(self, y, link):
            return np.exp(link) - y

        def second_derivative(self, y, link):
            return np.exp(link)

    X, y, options = draw(negative_binomial, p=10)
    own, built_in = sp.fit_path(X, y, loss=Counts()).select(), sp.fit_path(X, y, **options).select()
    assert_allclose(parameters(own), parameters(built_in), rtol=1e-5)


@pytest.mark.parametrize("respond", [negative_binomial, zero_inflated, clustered])
def test_an_overdispersed_trend_has_few_knots(respond):
    link = np.interp(np.arange(400), [0, 130, 270, 399], [-1, 1.5, -1, 1])
    y, options = respond(np.random.default_rng(0), link)
    knots = sp.trend_filter(y, max_active=60, **options).select().knots
    assert_allclose(knots, [130, 270], atol=25)


@pytest.mark.parametrize("degree", [0, 1])
def test_a_season_is_not_taken_for_overdispersion(degree):
    mean = 50 * np.exp(np.sin(2 * np.pi * np.arange(365) / 14) / 2)
    fit = sp.trend_filter(np.random.default_rng(0).poisson(mean), degree=degree, loss="poisson")
    assert np.corrcoef(fit.select().predict(), mean)[0, 1] > 0.9


@pytest.mark.parametrize("respond", [negative_binomial, clustered])
def test_an_overdispersed_additive_model_bends_only_the_true_curve(respond):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (1500, 4))
    y, options = respond(rng, 2 * X[:, 0] ** 2 - 1)
    fit = sp.additive_trend_filter(X, y, **options).select()
    assert [np.ptp(np.diff(effect)) > 1e-8 for effect in fit.effects] == [True, False, False, False]


def test_paths_are_compared_under_one_dispersion():
    X, y, options = draw(negative_binomial, p=30)
    paths = [sp.fit_path(X, y, penalty=sp.Power(eta), **options) for eta in (0.25, 0.5, 1)]
    fit = sp.select(paths)
    scores = [path.select(dispersion=fit.dispersion).criterion for path in paths]
    assert fit.active.tolist() == [0, 1]
    assert_allclose(fit.criterion, min(scores))


def test_a_known_variance():
    X, y, _ = draw(lambda rng, link: (rng.normal(link, 2), {}), p=10)
    path = sp.fit_path(X, y)
    assert_allclose(path.select().dispersion, 4, rtol=0.15)
    assert path.select(dispersion=400).active.size == 0
    fit = path.select("aic", dispersion=4)
    misfit = np.sum((y - fit.predict(X)) ** 2) / 4 + 500 * np.log(8 * np.pi)
    assert_allclose(fit.criterion, misfit + 2 * (len(fit.active) + 1))
    assert path.at(0.1).dispersion is None


@pytest.mark.parametrize("value", ["pearson", 0, -1, np.nan, np.inf, None, True])
def test_a_bad_dispersion_is_refused(value):
    X, y, options = draw(pure_counts, n=30, p=3)
    with pytest.raises((ValueError, TypeError), match="dispersion must be"):
        sp.fit_path(X, y, **options).select(dispersion=value)


def remedy(select, cause):
    """Follow a warning's advice, which must give the size that it promised, and no warning."""
    with pytest.warns(sp.PathWarning, match=cause) as caught:
        select()
    phi, size = re.search(r"dispersion=(\S+) .* keeps (\d+)", str(caught[0].message)).groups()
    fit = select(dispersion=float(phi))
    assert len(fit.active) == int(size)
    return fit


@pytest.mark.parametrize("name", ["bic", "ebic"])
def test_a_classical_criterion_tells_of_overdispersion(name):
    X, y, options = draw(negative_binomial, p=30)
    path = sp.fit_path(X, y, **options)
    fit = remedy(lambda **given: path.select(name, **given), "overdispersed")
    assert fit.active[:2].tolist() == [0, 1]
    assert len(fit.active) < 6
    assert path.select(model_prior="uniform", refit=False).dispersion == 1


@pytest.mark.parametrize("correlation", [0.75, 0.9])
@pytest.mark.parametrize("loss", ["gaussian", "poisson"])
def test_autocorrelated_noise_is_named_with_a_remedy(loss, correlation):
    rng = np.random.default_rng(0)
    noise = signal.lfilter([1], [1, -correlation], rng.standard_normal(500))
    link = np.repeat([3, 5, 2, 4], 125) + 0.3 * noise / noise.std()
    y = link if loss == "gaussian" else rng.poisson(np.exp(link))
    fit = remedy(sp.trend_filter(y, degree=0, loss=loss).select, "autocorrelation")
    assert_allclose(fit.knots, [124, 249, 374], atol=1)


def test_the_stock_index_is_no_trend_in_independent_noise(read_data):
    path = sp.trend_filter(read_data("sp500.csv")["log_price"])
    assert len(remedy(path.select, "autocorrelation").knots) < 20


@pytest.mark.parametrize("noise", [0, 0.01, 0.3])
@pytest.mark.parametrize("degree", [0, 1])
def test_a_smooth_curve_is_not_taken_for_autocorrelation(degree, noise):
    y = np.random.default_rng(0).normal(np.sin(np.arange(200) / 15), noise)
    assert len(sp.trend_filter(y, degree=degree).select().knots) > 2


def test_counts_that_are_fitted_exactly():
    X = np.repeat(np.eye(3), 10, axis=0)
    fit = quiet_path(X, X @ [5, 5, 5000], loss="poisson").select()
    assert_allclose(fit.predict(np.eye(3)), [5, 5, 5000], rtol=0.01)


@pytest.mark.unsanitized("slow")
@pytest.mark.parametrize("seed", [27, 66])
def test_large_effects_that_hide_each_other_are_found(seed):
    """No support of these paths comes near the true one before it has 80 columns."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((10_000, 200)).T
    y = rng.poisson(np.exp(X[:, :10] @ np.repeat([3.0, -3.0], 5)))
    assert quiet_path(X, y, loss="poisson", max_active=100).select().active.tolist() == [*range(10)]
