"""References for generalized penalties that share no code with the library."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy.special import expit


def respond(rng, loss, link, noise=0.5):
    if loss == "gaussian":
        return rng.normal(link, noise)
    return (rng.poisson(np.exp(link)) if loss == "poisson" else rng.binomial(1, expit(link))) * 1.0


def solve_convex(X, y, V, W, rho, *, loss="gaussian", eta=1, sample_weight=1, offset=0):
    """The elastic net on |V beta| and (W beta)+, on the sum scale, by an interior point method."""
    cp = pytest.importorskip("cvxpy")
    beta = cp.Variable(X.shape[1])
    link = X @ beta + offset
    if loss == "gaussian":
        terms = cp.square(y - link) / 2
    else:
        terms = (cp.exp if loss == "poisson" else cp.logistic)(link) - cp.multiply(y, link)
    objective = cp.sum(cp.multiply(sample_weight, terms))
    for size in [cp.abs(V @ beta)] + ([] if W is None else [cp.pos(W @ beta)]):
        objective += rho * (2 - eta) * cp.sum(size) if eta < 2 else 0
        objective += rho * (eta - 1) / 2 * cp.sum(cp.square(size)) if eta > 1 else 0
    accuracy = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-10)
    cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL", **accuracy)
    return beta.value


def dual_variables(gradient, x, degree):
    """The u with D'u = -gradient, in extended precision, for sorted distinct x.

    Rounding has left some polynomial in the gradient, which is taken out first.
    """
    r, x = -gradient.astype(np.longdouble), x.astype(np.longdouble)
    basis = []
    for power in range(degree + 1):
        q = (x - x.mean()) ** power
        for other in 2 * basis:
            q = q - (q @ other) * other
        basis.append(q / np.sqrt(q @ q))
        r = r - (r @ basis[-1]) * basis[-1]
    for level in range(degree + 1):
        if level:
            r = r * (x[level:] - x[:-level]) / level
        r = -np.cumsum(r)[:-1]
    return r


def differences(beta, x, degree):
    beta, x = np.diff(beta.astype(np.longdouble)), x.astype(np.longdouble)
    for level in range(1, degree + 1):
        beta = np.diff(beta * level / (x[level:] - x[:-level]))
    return beta


def certificate(fit, y, x):
    """For the Gaussian lasso on the sum scale: max |u| / rho - 1, and the relative duality gap.

    The gap is that of u shrunk to feasibility. Only the active differences are charged: the others
    are the rounding of the fitted values, which `stray` reports over their size.
    """
    residual, jumps = y - fit.coef.astype(np.longdouble), differences(fit.coef, x, fit.degree)
    u = dual_variables(-residual, x, fit.degree)
    excess = np.abs(u).max() / fit.rho - 1
    image = -np.diff(u / max(1, 1 + excess), prepend=0, append=0)
    for level in range(fit.degree, 0, -1):
        image = -np.diff(image * level / (x[level:] - x[:-level]), prepend=0, append=0)
    primal = residual @ residual / 2 + fit.rho * np.abs(jumps[fit.active]).sum()
    dual = image @ y - image @ image / 2
    stray = np.abs(np.delete(jumps, fit.active)).max(initial=0) / np.abs(fit.coef).max()
    return float(excess), float((primal - dual) / primal), float(stray)


def exact_lasso(fit, y, x):
    """The Gaussian lasso on a fit's knots and signs, to 80 digits, and max |u| / rho - 1."""
    degree = fit.degree
    signs = np.sign(differences(fit.coef, x, degree))[fit.active]
    with localcontext(prec=80):
        x, y = (np.array([Decimal(value) for value in array]) for array in (x, y))
        hinges = np.array(
            [(np.arange(len(x)) > j + degree) * 1 for j in range(len(x) - degree - 1)]
        )
        hinges = hinges.astype(object)
        basis = [x * 0 + 1]
        for level in range(1, degree + 1):
            hinges = hinges * (x - x[level : level + len(hinges), None]) / level
            basis.append(basis[-1] * x)
        basis = np.vstack([basis, hinges[fit.active]])
        slopes = [0] * (degree + 1) + [Decimal(float(fit.rho * sign)) for sign in signs]
        system = np.column_stack([basis @ basis.T, basis @ y - slopes])
        for i in range(len(system)):
            pivot = system[i] / system[i, i]
            system -= np.outer(system[:, i], pivot)
            system[i] = pivot
        values = system[:, -1] @ basis
        assert (np.sign(system[degree + 1 :, -1].astype(float)) == signs).all()
        return values.astype(float), float(np.abs(hinges @ (y - values)).max()) / fit.rho - 1


def stationarity_error(fit, y, x, penalty):
    """The worst violation by a dual variable, over the largest, on the sum scale."""
    u = dual_variables(fit.predict() - y, x, fit.degree).astype(np.float64)
    jumps = differences(fit.coef, x, fit.degree).astype(np.float64)[fit.active]
    kink = penalty.derivative(0, fit.rho)
    expected = np.clip(u, -kink, kink)
    expected[fit.active] = np.sign(jumps) * penalty.derivative(jumps, fit.rho)
    return np.abs(u - expected).max() / np.abs(u).max()
