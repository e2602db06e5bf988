"""The criteria against numerical integration, the paper's formulas and textbook ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special, stats

import sparsepath as sp
from problems import MEANS, quiet_path, respond, simulate

PRIORS = [
    sp.Lasso(),
    sp.ElasticNet(1.01),
    sp.ElasticNet(1.5),
    sp.ElasticNet(2),
    sp.Power(0.5),
    sp.Power(1.5),
    sp.Log(0.5),
    sp.ContinuousLog(),
]
RAW = {"fit_intercept": False, "standardize": False, "scale": "sum"}


def log_likelihood(loss, y, link, phi=1.0):
    if loss == "gaussian":
        return stats.norm.logpdf(y, link, np.sqrt(phi))
    if loss == "logistic":
        return y * link - np.logaddexp(0, link)
    return y * link - np.exp(link) - special.gammaln(y + 1)


def curvature(loss, link):
    mean = MEANS[loss](link)
    return {"gaussian": np.ones_like(link), "logistic": mean * (1 - mean), "poisson": mean}[loss]


def log_mass(penalty, rho, tau):
    """log Z by the trapezoid rule in log t, which converges geometrically."""
    s = np.arange(-40, 300, 0.1)
    with np.errstate(over="ignore"):
        return np.log(2 * 0.1) + special.logsumexp(s - penalty.value(np.exp(s), rho) / tau)


def least_over_variance(function, around):
    bounds = np.log(around) - 4, np.log(around) + 4
    return optimize.minimize_scalar(
        lambda s: function(np.exp(s)), bounds=bounds, options={"xatol": 1e-7}
    ).fun


def sparse_points(path, count):
    """Some stored points with a positive rho and a finite criterion."""
    points = np.flatnonzero(np.isfinite(path.criterion()))
    return points[np.linspace(0, len(points) - 1, count + 2).astype(int)[1:-1]]


@pytest.mark.parametrize("penalty", PRIORS, ids=repr)
def test_formula_with_every_option(loss, penalty):
    X, y = simulate(loss, n=150, p=6)
    rng = np.random.default_rng(2)
    X = X * [1, 10, 0.1, 1, 3, 1] + 4
    w, offset = rng.uniform(0, 3, 150), rng.normal(0, 0.2, 150)
    f, positive = np.array([1, 2, 0, 0.5, 1, np.inf]), np.arange(6) == 0
    path = quiet_path(
        X,
        y,
        loss=loss,
        penalty=penalty,
        sample_weight=w,
        offset=offset,
        penalty_factor=f,
        positive=positive,
    )
    n, centred = w.sum(), X - np.average(X, axis=0, weights=w)
    s = np.sqrt(np.average(centred**2, axis=0, weights=w))
    uniform, default = path.criterion(model_prior="uniform"), path.criterion()

    def formula(i):
        coef = path.coef[[i]].toarray()[0]
        active = np.flatnonzero((coef != 0) & (f > 0))
        t, levels = np.abs(coef * s)[active], f[active] * path.rho[i]
        link = path.intercept[i] + X @ coef + offset
        Z = np.column_stack([(centred / s)[:, [*active, 2]], np.ones(150)])
        bend = np.r_[n * penalty.second_derivative(t, levels), 0, 0]
        H = (Z.T * w * curvature(loss, link)) @ Z + np.diag(bend)

        def at(phi):
            prior = n * penalty.value(t, levels).sum() / phi - np.log(2) * positive[active].sum()
            prior += sum(log_mass(penalty, level, phi / n) for level in levels)
            volume = np.linalg.slogdet(H / (2 * np.pi * phi))[1] / 2
            return prior + volume - w @ log_likelihood(loss, y, link, phi)

        return (least_over_variance(at, 1.0) if loss == "gaussian" else at(1.0)), len(active)

    for i in sparse_points(path, 2):
        value, q = formula(i)
        assert_allclose(uniform[i], value, rtol=1e-8)
        assert_allclose(default[i] - uniform[i], np.log(special.comb(4, q) * 5))


def paper_terms(loss, X, y, path, i, penalty):
    """q, beta, the loss (half the RSS if Gaussian) and log det H at a stored point."""
    coef = path.coef[[i]].toarray()[0]
    A, beta, link = X[:, coef != 0], coef[coef != 0], X @ coef
    misfit = np.sum((y - link) ** 2) / 2
    if loss != "gaussian":
        misfit = -log_likelihood(loss, y, link).sum()
    rho, eta = path.rho[i], penalty.eta
    if isinstance(penalty, sp.Power):
        bend = rho * eta * (eta - 1) * np.abs(beta) ** (eta - 2)
    else:
        bend = -rho / (eta + np.abs(beta)) ** 2
    H = (A.T * curvature(loss, link)) @ A + np.diag(bend)
    return len(beta), np.abs(beta), misfit, np.linalg.slogdet(H)[1]


@pytest.mark.parametrize("eta", [0.25, 0.5, 1.0, 1.5])
def test_the_papers_power_formulas(loss, eta):
    (X, y), n = simulate(loss, n=100), 100
    path = quiet_path(X, y, loss=loss, penalty=sp.Power(eta), **RAW)
    values = path.criterion(model_prior="uniform")
    assert path.rho[-1] == 0
    assert values[-1] == np.inf
    for i, rho in enumerate(path.rho[:-1]):
        q, beta, misfit, log_det = paper_terms(loss, X, y, path, i, sp.Power(eta))
        h = misfit + rho * np.sum(beta**eta)
        if loss == "gaussian":
            count = (n - q) / 2 + q / eta  # the proposition has a minus, its proof the plus
            h = count * (1 + np.log(h / count)) + n / 2 * np.log(2 * np.pi)
        constant = np.sqrt(np.pi / 2) * eta * rho ** (1 / eta) / special.gamma(1 / eta)
        assert_allclose(values[i], h - q * np.log(constant) + log_det / 2, rtol=1e-9)


def test_the_papers_log_formulas(loss):
    (X, y), n, eta = simulate(loss, n=100), 100, 0.3
    path = quiet_path(X, y, loss=loss, penalty=sp.Log(eta), **RAW)
    values = path.criterion(model_prior="uniform")

    def formula(i, rho):
        q, beta, misfit, log_det = paper_terms(loss, X, y, path, i, sp.Log(eta))
        h = misfit + rho * np.log(eta + beta).sum()

        def at(phi):
            if q and rho <= phi:
                return np.inf
            prior = np.log(np.pi * phi / 2) / 2 + (rho / phi - 1) * np.log(eta)
            return h / phi + log_det / 2 - (q and q * (prior + np.log(rho / phi - 1)))

        if loss != "gaussian":
            return at(1.0)
        return optimize.minimize_scalar(  # with the term in log sigma^2 that the paper drops
            lambda phi: at(phi) + n / 2 * np.log(2 * np.pi * phi),
            bounds=(0, rho if q else 100),
            options={"xatol": 1e-12},
        ).fun

    points = np.flatnonzero(path.rho > 0.2)
    assert_allclose(values[points], [formula(i, path.rho[i]) for i in points], rtol=1e-8)
    assert np.isinf(values[points]).any() == (loss != "gaussian")


def integration_gap(loss, penalty, n, size):
    """|EB - the integral| for `size` coefficients of a model without an intercept."""
    rng = np.random.default_rng(n)
    levels = np.array([[1.0, 0.2], [-1.0, 0.7], [0.5, -1.0], [-0.3, -1.0]])[:, :size]
    kind = np.arange(n) % 4
    X = levels[kind]
    y = respond(loss, X @ [3.0, -2.5][:size] - 1.5 * (loss == "poisson"), rng)
    rho = 2.0
    path = quiet_path(X, y, loss=loss, penalty=penalty, rho_min=rho, **RAW)
    coef = path.at(rho).coef
    assert coef.all()
    widths = np.sqrt(np.diag(np.linalg.inv((X.T * curvature(loss, X @ coef)) @ X)))
    axes = [c + w * np.linspace(-10, 10, 161) for c, w in zip(coef, widths, strict=True)]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    link, energy = grid @ levels.T, penalty.value(grid, rho).sum(axis=-1)
    counts, sums = np.bincount(kind), np.bincount(kind, y)
    cumulant = {"gaussian": link**2 / 2, "logistic": np.logaddexp(0, link), "poisson": np.exp(link)}
    gain = link @ sums - cumulant[loss] @ counts + (loss == "poisson") * n
    gain += (loss == "logistic") * n * np.log(2)  # both from the likelihood at link = 0

    def minus_log_marginal(phi):
        exponent = (gain - energy) / phi
        density = np.exp(exponent - exponent.max())
        for axis in reversed(axes):
            density = integrate.simpson(density, x=axis)
        base = log_likelihood(loss, y, np.zeros(n), phi).sum()
        return size * log_mass(penalty, rho, phi) - np.log(density) - exponent.max() - base

    exact = minus_log_marginal(1.0)
    if loss == "gaussian":
        exact = least_over_variance(minus_log_marginal, 1.0)
    return abs(path.criterion(model_prior="uniform")[-1] - exact)


@pytest.mark.parametrize("size", [1, 2])
def test_the_gap_to_the_integral_shrinks(loss, size):
    # It is of order 1 / n. For one prior its terms may cancel by chance, so take the worst.
    small, large = (max(integration_gap(loss, p, n, size) for p in PRIORS) for n in (200, 5000))
    assert small < 0.03
    assert large < small / 10


@pytest.mark.parametrize("p", [5, 300])
def test_ridge_has_the_exact_marginal_likelihood(p):
    X, y = simulate(n=30, p=p)
    f = np.r_[0, np.linspace(1, 2, p - 1)]
    path = sp.fit_path(X, y, penalty="ridge", penalty_factor=f, standardize=False, scale="sum")
    U = np.column_stack([np.ones(30), X[:, 0]])
    contrasts = np.linalg.svd(U)[0][:, 2:]
    B, z = contrasts.T @ X[:, 1:], contrasts.T @ y
    eb, aic = path.criterion(model_prior="uniform"), path.criterion("aic")
    for i in np.flatnonzero(path.rho):
        covariance = np.eye(28) + (B / (path.rho[i] * f[1:])) @ B.T
        phi = z @ np.linalg.solve(covariance, z) / 28
        exact = -stats.multivariate_normal.logpdf(z, cov=phi * covariance)
        assert_allclose(eb[i], exact + np.linalg.slogdet(U.T @ U)[1] / 2, rtol=1e-7)

        freedom = 30 - np.trace(np.linalg.inv(covariance))
        rss = np.sum((y - path.predict(X)[:, i]) ** 2)
        assert_allclose(
            aic[i], 30 * (1 + np.log(2 * np.pi * rss / 30)) + 2 * freedom + 2, rtol=1e-7
        )


def test_information_criteria(loss, penalty):
    X, y = simulate(loss, n=100)
    path = quiet_path(X, y, loss=loss, penalty=penalty, standardize=False)
    links, coef = path.predict(X, kind="link"), path.coef.toarray()
    aic, bic, ebic = (path.criterion(name) for name in ("aic", "bic", "ebic"))
    for i, link in enumerate(links.T):
        q = np.count_nonzero(coef[i])
        freedom = q + 1
        if isinstance(penalty, sp.ElasticNet):
            A = np.column_stack([X[:, coef[i] != 0], np.ones(100)])
            G = (A.T * curvature(loss, link)) @ A
            shrinkage = np.diag([100 * path.rho[i] * (penalty.eta - 1)] * q + [0])
            freedom = np.trace(np.linalg.solve(G + shrinkage, G))
        freedom += loss == "gaussian"
        misfit = -2 * log_likelihood(loss, y, link, np.mean((y - link) ** 2)).sum()
        assert_allclose(aic[i], misfit + 2 * freedom, rtol=1e-9)
        assert_allclose(bic[i], misfit + np.log(100) * freedom, rtol=1e-9)
        assert_allclose(ebic[i], bic[i] + 2 * np.log(special.comb(8, q)), rtol=1e-9)


def test_wide_logistic_ridge_against_the_full_hessian():
    X, y = simulate("logistic", n=25, p=40)
    path = sp.fit_path(X, y, loss="logistic", penalty="ridge", rho_min=0.5, **RAW)
    coef = path.at(0.5).coef
    H = (X.T * curvature("logistic", X @ coef)) @ X + 0.5 * np.eye(40)
    value = coef @ coef / 4 - log_likelihood("logistic", y, X @ coef).sum()
    expected = value + np.linalg.slogdet(H / 0.5)[1] / 2
    assert_allclose(path.criterion(model_prior="uniform")[-1], expected, rtol=1e-9)


def test_the_end_of_a_branch_has_no_evidence():
    rng = np.random.default_rng(2)
    X = rng.standard_normal((30, 3))
    X[:, 2] = 0.6 * (X[:, 0] + X[:, 1]) + 0.3 * X[:, 2]  # enters first, then is squeezed out
    y = X[:, 0] + X[:, 1] + 0.1 * rng.standard_normal(30)
    path = sp.fit_path(X, y, penalty=sp.Power(0.9))
    Z, coef = (X - X.mean(0)) / X.std(0), path.coef.toarray() * X.std(0)
    points = np.flatnonzero(coef.any(axis=1) & (path.rho > 0))
    margins = np.empty(len(points))  # the least eigenvalue of H, in units of the concavity
    for k, i in enumerate(points):
        t = np.abs(coef[i, coef[i] != 0])
        A = Z[:, coef[i] != 0] / np.sqrt(30 * path.rho[i] * 0.09 * t**-1.1)
        margins[k] = np.linalg.eigvalsh(A.T @ A)[0] - 1
    assert margins.min() < 1e-3
    assert_array_equal(np.isinf(path.criterion()[points]), margins < 0.01)


def test_a_path_in_eta_is_scored_under_each_eta(loss):
    X, y = simulate(loss, n=100)
    options = {"loss": loss, "scale": "sum"}
    path = sp.fit_eta_path(X, y, penalty=sp.Power(1.2), rho=2, eta_end=0.8, **options)
    for i in (0, -1):
        end = sp.fit_path(X, y, penalty=sp.Power(path.eta[i]), rho_min=2, **options)
        assert_allclose(end.at(2).coef, path.at(path.eta[i]).coef, atol=1e-6)
        for name in ("eb", "bic"):
            assert_allclose(path.criterion(name)[i], end.criterion(name)[-1], rtol=1e-7)
