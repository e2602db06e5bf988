"""How well a returned path solves its problem, measured alike for every solver."""

import sys
from pathlib import Path

import numpy as np
from scipy import special

from designs import Data
from exchange import L1_RATIO, Solution, moments

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests/support"))
from checker import Checker, penalty_slope

__all__ = ["Checker", "first_rho", "stationarity_error"]

PENALTIES = {
    "lasso": ("Lasso", None),
    "elastic": ("ElasticNet", 2 - L1_RATIO),
    "ridge": ("ElasticNet", 2.0),
    "power": ("Power", 0.5),
    "mcp": ("MCP", 3.0),
    "scad": ("SCAD", 3.7),
}
MEANS = {"gaussian": np.asarray, "logistic": special.expit, "poisson": np.exp}
ENTRIES = 2**22  # of the arrays for a batch of points


def first_rho(data: Data) -> float:
    """The rho at which the first predictor enters the lasso path."""
    X, y = data
    return float(np.abs(X.T @ (y - y.mean()) / moments(X)[1]).max() / len(y))


def stationarity_error(data: Data, loss: str, penalty: str, solution: Solution) -> float:
    """The worst residual of the stationarity condition over rho, among all points and columns."""
    X, y = data
    name, eta = PENALTIES[penalty]
    mean, deviation = moments(X)
    errors, points = [0.0], np.flatnonzero(solution.rho > 0)
    for batch in np.array_split(points, 1 + len(points) * max(X.shape) // ENTRIES):
        rho, coef = solution.rho[batch, None], solution.coef[batch].toarray()
        r = (MEANS[loss](solution.intercept[batch, None] + coef @ X.T) - y) / len(y)
        total = r.sum(axis=1, keepdims=True)
        gradient = (r @ X - total * mean) / deviation
        slope = penalty_slope(name, coef * deviation, rho, eta)
        pull = np.sign(coef) * np.where(coef == 0, 0, slope)  # the slope at 0 may be infinite
        residual = np.abs(gradient + pull) - np.where(coef == 0, slope, 0)
        errors += [(residual / rho).max(initial=0), (np.abs(total) / rho).max(initial=0)]
    return float(np.max(errors))
