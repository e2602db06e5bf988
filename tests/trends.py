"""References for generalized penalties that share no code with the library."""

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
