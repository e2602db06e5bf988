"""The average over supports, against enumeration and against the truth of simulations."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import sparsepath as sp
from enumeration import Enumeration, gaussian_supports
from problems import correlated, quiet_path, respond, simulate


def chain(rng, n, p, correlation=0.9):
    """Neighbouring columns have this correlation."""
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    return X


@pytest.mark.unsanitized("slow")
@pytest.mark.parametrize("correlation", [0, 0.9])
def test_twelve_columns_agree_with_all_4096_supports(correlation):
    rng = np.random.default_rng(1)
    X = chain(rng, 60, 12, correlation) * rng.uniform(0.5, 5, 12) + 3
    y = (X / X.std(axis=0))[:, [1, 5, 10]] @ [1.2, -0.5, 0.45] + rng.standard_normal(60)
    path = sp.fit_path(X, y)
    supports = gaussian_supports(X, y, path.select())
    expected = np.array([supports.take(1, axis=j).sum() for j in range(12)])
    assert supports.size == 4096
    assert np.count_nonzero((expected > 0.1) & (expected < 0.9)) >= 2
    assert_allclose(path.posterior().inclusion, expected, atol=0.02)
    assert_allclose(path.posterior(effort=30).inclusion, expected, atol=0.004)


@pytest.mark.parametrize("positive", [False, True])
def test_probabilities_means_and_intervals_are_those_of_enumeration(loss, positive):
    rng = np.random.default_rng(2)
    X, w = 2 * correlated(rng, 90, 4, 0.7) + 1, rng.integers(1, 3, 90).astype(float)
    offset = rng.normal(0, 0.2, 90)
    y = respond(loss, X @ [0.8, 0.25, 0, -0.1] - 1, rng)
    path = sp.fit_path(X, y, loss=loss, sample_weight=w, offset=offset, positive=positive)
    known = {} if loss == "gaussian" else {"dispersion": 1}
    selected = path.select(**known)
    found = path.posterior(effort=8, **known)
    expected = Enumeration(loss, X, y, selected, w, offset, positive)
    assert_allclose(found.inclusion, expected.inclusion, atol=0.015)
    bounds = np.array([[expected.quantile(j, share) for share in (0.05, 0.95)] for j in range(4)])
    width = np.ptp(bounds, axis=1).max()
    assert_allclose(found.interval(0.9), bounds, atol=0.06 * width)
    if positive:
        assert found.mean.coef.min() >= 0
        assert found.interval().min() >= 0
    else:
        assert_allclose(found.mean.coef, expected.chances @ expected.means, atol=0.03 * width)


@pytest.mark.unsanitized("slow")
@pytest.mark.parametrize("loss", ["gaussian", "logistic"])
def test_probabilities_and_intervals_are_calibrated(loss):
    chances, truths, covered = [], [], []
    for seed in range(60):
        rng, truth = np.random.default_rng(seed), np.zeros(300)
        X, sizes = chain(rng, 200, 300, 0.9 * (seed % 2)), np.geomspace(0.17, 1.2, 8)
        truth[rng.choice(300, 8, replace=False)] = sizes * rng.choice([-1, 1], 8)
        truth *= 2.5 if loss == "logistic" else 1
        y = respond(loss, X @ truth * (2 if loss == "logistic" else 1), rng)
        result = quiet_path(X, y, loss=loss).posterior()
        low, high = result.interval().T
        chances.append(result.inclusion)
        truths.append(truth != 0)
        covered.append((low <= truth) & (truth <= high))
    chances, truths, covered = map(np.concatenate, (chances, truths, covered))
    for band in chances < 0.2, (chances >= 0.2) & (chances < 0.8), chances >= 0.8:
        assert abs(chances[band].mean() - truths[band].mean()) < 0.1
    assert 0.9 <= covered[chances > 0.5].mean() <= 0.98


def test_an_unpenalized_column_has_the_interval_of_least_squares():
    X, y = simulate(n=25, p=3)
    result = sp.fit_path(X, y, penalty_factor=[0, 0, np.inf]).posterior()
    A = np.c_[np.ones(25), X[:, :2]]
    coef, (rss,), *_ = np.linalg.lstsq(A, y, rcond=None)
    reach = 2.0738731 * np.sqrt(rss / 22 * np.linalg.inv(A.T @ A).diagonal())  # t, of 22
    assert_array_equal(result.inclusion, [1, 1, 0])
    assert_allclose(result.interval(), [*np.c_[coef - reach, coef + reach][1:], [0, 0]], rtol=1e-6)
    intercept = next(row for row in result.summary().splitlines() if row.startswith("(inter"))
    assert_allclose(
        np.array(intercept.split()[1:], float), coef[0] + np.r_[0, -1, 1] * reach[0], 1e-3
    )


@pytest.mark.parametrize("penalty", [sp.Lasso(), sp.Power(0.5), sp.MCP()], ids=repr)
def test_copies_share_their_probability_though_the_path_uses_one(penalty):
    X, y = simulate(n=100, p=200)
    X[:, 150], X[:, 170] = X[:, 1], -2 * X[:, 1]
    path = sp.fit_path(X, y, penalty=penalty, max_active=20)
    assert not path.coef[:, [150, 170]].nnz
    result = path.posterior(effort=4)
    assert_allclose(result.inclusion[[1, 150, 170]], 1 / 3, atol=0.08)
    assert result.inclusion[0] > 0.99


def test_the_path_keeps_only_columns_that_look_like_its_own():
    X, y = simulate(n=200, p=3000)
    rng = np.random.default_rng(1)
    X[:, 2000] = 0.8 * X[:, 1] + 0.6 * rng.standard_normal(200)
    for matrix in X, np.asfortranarray(X), sparse.csc_array(X), X.astype(np.float32):
        file = io.BytesIO()
        path = sp.fit_path(matrix, y, penalty="mcp", max_active=10)
        path.save(file)
        file.seek(0)
        assert np.load(file)["runners_up_columns"].tolist() == [2000]
        file.seek(0)
        assert_array_equal(sp.load(file).posterior().inclusion, path.posterior().inclusion)


LOSSES = ["probit", "gamma", "cox", sp.NegativeBinomial(0.5)]


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_other_losses_find_the_truth(loss):
    rng = np.random.default_rng(3)
    X, truth = rng.standard_normal((300, 40)), np.r_[0.7, -0.5, np.zeros(38)]
    link = X @ truth
    if loss == "probit":
        y = link + rng.standard_normal(300) > 0
    elif loss == "cox":
        y = np.c_[rng.exponential(np.exp(-link)), rng.random(300) < 0.8]
    else:
        y = rng.gamma(2, np.exp(link + 1) / 2)
        y = y if loss == "gamma" else rng.poisson(y)
    result = sp.fit_path(X, y, loss=loss).posterior()
    low, high = result.interval(0.999).T
    assert np.flatnonzero(result.inclusion > 0.5).tolist() == [0, 1]
    assert ((low <= truth) & (truth <= high)).all()
    assert (high - low).max() < 0.8


def test_overdispersion_widens_the_intervals_instead_of_adding_columns():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 30))
    path = sp.fit_path(X, rng.poisson(rng.gamma(2, np.exp(3 + X[:, 0] / 2) / 2)), loss="poisson")
    allowed, nominal = path.posterior(), path.posterior(dispersion=1)
    assert np.flatnonzero(allowed.inclusion > 0.5).tolist() == [0]
    assert nominal.inclusion.sum() > 8
    assert np.ptp(allowed.interval()[0]) > 2.5 * np.ptp(nominal.interval()[0])


def test_the_result_does_not_depend_on_storage_order_units_or_saving(loss):
    X, y = simulate(loss, n=100, p=40)
    path, file = quiet_path(X, y, loss=loss, max_active=25), io.BytesIO()
    first, order = path.posterior(), np.random.default_rng(0).permutation(40)
    path.save(file)
    file.seek(0)
    assert_array_equal(path.posterior().inclusion, first.inclusion)
    assert_array_equal(sp.load(file).posterior().mean.coef, first.mean.coef)
    assert pickle.loads(pickle.dumps(first)).summary() == first.summary()
    other = quiet_path(sparse.csc_array(1e3 * X[:, order]), y, loss=loss, max_active=25).posterior()
    assert_allclose(other.inclusion, first.inclusion[order], atol=1e-5)
    assert_allclose(1e3 * other.interval(), first.interval()[order], atol=1e-4)


def test_whole_weights_are_repeated_rows():
    X, y = simulate(n=40, p=6)
    w = np.random.default_rng(0).integers(0, 3, 40)
    weighted = sp.fit_path(X, y, sample_weight=w).posterior()
    repeated = sp.fit_path(X.repeat(w, axis=0), y.repeat(w)).posterior()
    assert_allclose(weighted.inclusion, repeated.inclusion, atol=0.02)


def test_noise_exact_fits_and_separation():
    X = simulate(n=60, p=100)[0]
    noise = sp.fit_path(X[:, 2:], np.random.default_rng(5).standard_normal(60)).posterior()
    assert noise.inclusion.max() < 0.5
    assert "among the 0 listed" in noise.summary(threshold=0.5)
    exact = sp.fit_path(X, 5 + X[:, 0] - 2 * X[:, 1]).posterior()
    assert_allclose(exact.interval()[:3], [[1, 1], [-2, -2], [0, 0]], atol=1e-4)
    assert sp.fit_path(X, np.ones(60)).posterior().mean.intercept == pytest.approx(1)
    separated = quiet_path(X, X[:, 0] > 0, loss="logistic").posterior()
    assert separated.inclusion[0] > 0.99
    assert 0 < separated.interval()[0, 0] < separated.interval()[0, 1] < 20


@pytest.mark.parametrize("size", [1e3, 1e6, 1e9])
def test_one_huge_effect_hides_no_other(size):
    rng = np.random.default_rng(0)
    X, truth = rng.standard_normal((200, 20)) + 3, np.r_[size, 0.6, 0.5, np.zeros(17)]
    result = sp.fit_path(X, X @ truth + rng.standard_normal(200)).posterior()
    low, high = result.interval(0.999).T
    assert result.mean.dispersion == pytest.approx(1, abs=0.25)
    assert result.inclusion[:3].min() > 0.99
    assert ((low <= truth) & (truth <= high)).all()
    assert (high - low).max() < 0.7


@pytest.mark.unsanitized("slow")
def test_many_weak_effects_widen_the_search():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1000, 500))
    result = sp.fit_path(X, 0.07 * X[:, :250].sum(axis=1) + rng.standard_normal(1000)).posterior()
    assert result.inclusion.all()
    assert result.inclusion.sum() > 100


@pytest.mark.parametrize("seed", range(4))
def test_a_sign_constraint_on_an_unpenalized_column_leaves_doubt(seed):
    X, y = simulate(seed=seed)
    only = np.arange(8) == 5
    low, high = sp.fit_path(X, y, penalty_factor=~only, positive=only).posterior().interval(0.99)[5]
    assert 0 <= low < 0.1 < high


@pytest.mark.parametrize("level", [0.5, 0.999, 1 - 5e-8])
def test_extreme_levels_have_the_quantiles_of_t(level):
    X, y = simulate(n=400, p=1)
    result = sp.fit_path(X, y, penalty_factor=0).posterior()
    ratio = np.ptp(result.interval(level)) / np.ptp(result.interval(0.9))
    assert ratio == pytest.approx(stats.t.ppf((1 + level) / 2, 398) / stats.t.ppf(0.95, 398), 1e-5)


def test_huge_counts_are_not_shrunk():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 10))
    y = rng.poisson(np.exp(25 + 3 * X[:, 0]))
    result = sp.fit_path(X, y, loss="poisson").posterior()
    low, high = result.interval(0.999)[0]
    assert low < 3 < high < low + 1e-6
    assert result.inclusion[1:].max() < 0.5


def test_a_whole_path_keeps_the_columns_that_nearly_entered():
    rng = np.random.default_rng(0)
    factor = rng.standard_normal(40)
    X = rng.standard_normal((40, 1000))
    X[:, :60] += 1.2 * factor[:, None]  # too loosely related to look alike
    path = sp.fit_path(X, factor + 0.5 * rng.standard_normal(40))
    unused = np.setdiff1d(np.arange(60), path.coef.indices)
    assert len(unused) > 30
    assert (path.posterior().inclusion[unused] > 0).mean() > 0.7


def test_the_summary_is_a_table_by_name():
    X, y = simulate(n=60, p=8)
    X[:, 5] = X[:, 0] + 0.15 * X[:, 5]
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    result = sp.fit_path(frame, y, penalty_factor=[1] * 7 + [0]).posterior()
    lines = result.summary(0.9, threshold=0.3).splitlines()
    top = next(i for i, line in enumerate(lines) if line.startswith("feature"))
    assert lines[top].split() == ["feature", "estimate", "5%", "95%", "probability"]
    rows = {line.split()[0]: line.split()[1:] for line in lines[top + 2 : lines.index("", top)]}
    assert set(rows) == {"a", "b", "f", "h"}
    assert rows["h"][-1] == "unpenalized"
    wanted = [result.mean.coef[5], *result.interval(0.9)[5], result.inclusion[5]]
    assert_allclose(np.array(rows["f"], float), wanted, atol=0.006)
    false = 3 - result.inclusion[[0, 1, 5]].sum()
    assert f"Expected number of false columns among the 3 listed: {false:.2f}" in lines
    assert "and 3 more" in result.summary(threshold=0.3, rows=1)
    assert_allclose(result.mean.predict(frame), X @ result.mean.coef + result.mean.intercept)


@pytest.mark.usefixtures("pyplot")
def test_the_plot_shows_the_summary():
    X, y = simulate()
    result = sp.fit_path(X, y).posterior()
    ax = result.plot(threshold=0.5)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x1", "x0"]
    assert_allclose(
        [line[:, 0] for line in ax.collections[0].get_segments()], result.interval()[[1, 0]]
    )
    assert_allclose(ax.collections[1].get_offsets()[:, 0], result.mean.coef[[1, 0]])
    uneven = sp.fit_path(X * np.r_[1e4, np.ones(7)], y).posterior().plot(threshold=0.5)
    assert "per standard deviation" in uneven.get_xlabel()
    assert_allclose(
        uneven.collections[1].get_offsets()[:, 0], (result.mean.coef * X.std(0))[[1, 0]]
    )
    assert "No column" in sp.fit_path(X[:, 2:], y).posterior().plot(threshold=0.99).get_title()


def test_a_path_that_is_too_short_is_told_of():
    X, y = simulate(p=50)
    with pytest.warns(sp.PathWarning, match="beyond the path's end"):
        sp.fit_path(X, y, max_active=1).posterior()


def test_bad_requests_name_their_cause():
    X, y = simulate()
    path = sp.fit_path(X, y)
    result = path.posterior()
    for call, message in [
        (lambda: sp.fit_path(X, y, penalty="ridge").posterior(), "no supports"),
        (lambda: sp.trend_filter(y).posterior(), "fit_path"),
        (lambda: path.posterior(effort=0), "effort"),
        (lambda: path.posterior(dispersion=-1), "dispersion"),
        (lambda: result.interval(95), "between 0 and 1"),
        (lambda: result.summary(threshold=5), "probability"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
