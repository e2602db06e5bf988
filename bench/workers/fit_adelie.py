"""adelie, on glmnet's default grid."""

from importlib.metadata import version
from typing import Any

import adelie
import numpy as np
from scipy import sparse

from exchange import L1_RATIO, Settings, Solution, moments
from workers.serve import Job, Standardized, UnsupportedError, serve

FAMILIES = {
    "gaussian": adelie.glm.gaussian,
    "logistic": adelie.glm.binomial,
    "poisson": adelie.glm.poisson,
}
ALPHAS = {"lasso": 1.0, "elastic": L1_RATIO}
DEVIANCE_EXPLAINED = 0.999  # where glmnet stops; adelie's own 0.9 ends long before max_active


def prepare(X: Any, y: np.ndarray, settings: Settings) -> Job:
    if settings.penalty not in ALPHAS:
        raise UnsupportedError
    mean, deviation = moments(X)
    if sparse.issparse(X):  # the intercept does the centring
        mean, Z = np.zeros_like(mean), adelie.matrix.sparse(X.multiply(1 / deviation).tocsc())
    else:
        Z = Standardized(X).Z
    size, most = settings.group_size, settings.max_active or X.shape[1]
    if (
        size > 1
    ):  # adelie leaves it to the caller to make the groups orthonormal, which is not timed
        bases, triangles = np.linalg.qr(Z.T.reshape(-1, size, len(Z)).swapaxes(1, 2))
        Z = bases.swapaxes(1, 2).reshape(-1, len(Z)).T * np.sqrt(len(Z))

    def solve() -> Any:
        return adelie.grpnet(
            Z,
            FAMILIES[settings.loss](y),
            groups=np.arange(0, X.shape[1], size),
            alpha=ALPHAS[settings.penalty],
            min_ratio=1e-2 if X.shape[0] < X.shape[1] else 1e-4,
            adev_tol=DEVIANCE_EXPLAINED,
            exit_cond=lambda state: state.active_set_size * size > most,
            progress_bar=False,
        )

    def extract(state: Any) -> Solution:
        coef = state.betas.toarray()
        if size > 1:
            by_group = np.linalg.solve(triangles, coef.reshape(len(coef), -1, size, 1))
            coef = by_group.reshape(coef.shape) * np.sqrt(len(y))
        coef /= deviation
        return Solution(state.lmdas, state.intercepts - coef @ mean, coef)

    return Job(solve, extract)


if __name__ == "__main__":
    serve(version("adelie"), prepare)
