"""How well a returned path solves its problem, measured alike for every solver."""

import sys
from pathlib import Path

import numpy as np
from scipy import special

from designs import Data
from exchange import Solution, moments

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests/support"))
from checker import Checker, penalty_slope

__all__ = ["Checker", "first_rho", "stationarity_error"]

PENALTIES = {
    "lasso": ("Lasso", None),
    "power": ("Power", 0.5),
    "mcp": ("MCP", 3.0),
    "scad": ("SCAD", 3.7),
}
MEANS = {"gaussian": np.asarray, "logistic": special.expit, "poisson": np.exp}


def first_rho(data: Data) -> float:
    """The rho at which the first predictor enters the lasso path."""
    X, y = data
    return float(np.abs(X.T @ (y - y.mean()) / moments(X)[1]).max() / len(y))


def stationarity_error(data: Data, loss: str, penalty: str, solution: Solution) -> float:
    """The worst residual of the stationarity condition over rho, among all points and columns."""
    X, y = data
    name, eta = PENALTIES[penalty]
    mean, deviation = moments(X)
    errors = [0.0]
    for i in np.flatnonzero(solution.rho > 0):
        rho, coef = solution.rho[i], solution.coef[[i]].toarray()[0]
        support = np.flatnonzero(coef)
        r = (MEANS[loss](solution.intercept[i] + X[:, support] @ coef[support]) - y) / len(y)
        gradient = (X.T @ r - mean * r.sum()) / deviation
        slope = penalty_slope(name, coef * deviation, rho, eta)
        residual = np.abs(gradient) - slope
        residual[support] = np.abs(gradient[support] + np.sign(coef[support]) * slope[support])
        errors += [residual.max() / rho, abs(r.sum()) / rho]
    return float(np.max(errors))
