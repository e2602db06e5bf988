"""sparsepath itself, timed in the same way as its peers."""

from typing import Any

import numpy as np

import sparsepath as sp
from exchange import L1_RATIO, TWEEDIE_POWER, Settings, Solution
from workers.serve import Job, serve

PENALTIES = {
    "power": sp.Power(0.5),
    "elastic": sp.ElasticNet(2 - L1_RATIO),
    "even": sp.ElasticNet(1.5),
}
LOSSES = {"cox": sp.Cox("breslow"), "tweedie": sp.Tweedie(TWEEDIE_POWER)}


def prepare(X: Any, y: np.ndarray, settings: Settings) -> Job:
    options = {
        "loss": LOSSES.get(settings.loss, settings.loss),
        "penalty": PENALTIES.get(settings.penalty, settings.penalty),
        "max_active": settings.max_active or None,
        "rho_min": settings.rho_min,
        "joint": bool(settings.joint),
    }
    if settings.group_size > 1:
        options["feature_groups"] = np.arange(X.shape[1]) // settings.group_size

    def solve() -> Any:
        if settings.task == "cv":
            return sp.cross_validate(X, y, **options).path
        if settings.task == "estimator":
            kind = sp.SparseClassifier if settings.loss == "logistic" else sp.SparseRegressor
            return kind(n_threads=1, **options).fit(X, y).path_
        path = sp.fit_path(X, y, n_threads=1, **options)
        if settings.task == "select":
            path.select()
        return path

    return Job(
        solve, lambda path: Solution(path.rho, path.intercept, path.coef), lambda path: path.status
    )


if __name__ == "__main__":
    serve(sp.__version__, prepare)
