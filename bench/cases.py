"""The problems on which sparsepath is timed against its peers, and the speed-up it aims at."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from designs import Data, simulate, simulate_sparse

MAX_ACTIVE = 100
GLMNET = ("glmstar", "glmnet")

# The last rho over the first on the peers' default grids when p > n.
LASSO_RANGE = 0.01
NONCONVEX_RANGE = 0.05

# Poisson coefficients of size 3 give counts of 1e12, which the peers are not built for.
SIZE = {"gaussian": 3.0, "logistic": 3.0, "poisson": 0.4}
LOSS_TITLES = {"gaussian": "Gaussian", "logistic": "logistic", "poisson": "Poisson (size 0.4)"}


@dataclass(frozen=True)
class Case:
    """One row of the comparison.

    Without `peer_range` every solver stops at MAX_ACTIVE predictors. With it the peers' grids span
    that ratio of rho, and sparsepath runs to where the fastest of them ended.
    """

    title: str
    target: float
    loss: str = "gaussian"
    design: Callable[[str, int], Data] = simulate  # of the loss and a seed
    file: str | None = None  # real data, in place of the design
    penalty: str = "lasso"
    peer_penalty: str | None = None  # where it differs from ours
    peer_range: float | None = None
    peers: tuple[str, ...] | None = None  # None is all
    select: bool = False  # choose a model too: empirical Bayes against 10-fold cross-validation


def _wide(loss: str, name: str, target: float, peer_range: float | None = None) -> Case:
    return Case(
        f"200 x 10,000, {LOSS_TITLES[loss]} {name}",
        target,
        loss,
        partial(simulate, size=SIZE[loss]),
        penalty=name.lower(),
        peer_range=peer_range,
    )


def _shaped(loss: str, n: int, p: int, target: float) -> Case:
    return Case(f"{n:,} x {p:,}, {LOSS_TITLES[loss]}", target, loss, partial(simulate, n=n, p=p))


def _real(name: str, loss: str) -> Case:
    title = f"{name}, {LOSS_TITLES[loss]}"
    return Case(title, 2, loss, file=f"{name}.csv.gz", peer_range=LASSO_RANGE)


CASES = {
    "gaussian": _wide("gaussian", "lasso", 10),
    "logistic": _wide("logistic", "lasso", 4),
    "poisson": _wide("poisson", "lasso", 4),
    "correlated": Case(
        "200 x 10,000, Gaussian, correlation 0.9", 5, design=partial(simulate, correlation=0.9)
    ),
    "power": Case(
        "200 x 10,000, Gaussian Power(0.5) against the lasso",
        2,
        penalty="power",
        peer_penalty="lasso",
        peers=GLMNET,
    ),
    **{
        f"{name.lower()}-{loss}": _wide(loss, name, 5, NONCONVEX_RANGE)
        for name in ("MCP", "SCAD")
        for loss in SIZE
    },
    "wide": _shaped("gaussian", 200, 100_000, 10),
    "large": _shaped("logistic", 2_000, 10_000, 4),
    "tall-gaussian": _shaped("gaussian", 100_000, 100, 1),
    "tall-logistic": _shaped("logistic", 100_000, 100, 1),
    "sparse": Case("sparse 5,000 x 200,000 at 0.2%, logistic", 2, "logistic", simulate_sparse),
    "riboflavin": _real("riboflavin", "gaussian"),
    "colon": _real("colon", "logistic"),
    "golub3051": _real("golub3051", "logistic"),
    "select": Case(
        "200 x 10,000, Gaussian, select() against 10-fold CV", 50, peers=GLMNET, select=True
    ),
}
