"""The problems on which sparsepath is timed against its peers, and the speed-up it aims at."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from designs import Data, simulate, simulate_sparse, simulate_unit_response

MAX_ACTIVE = 100
GLMNET = ("glmstar", "glmnet")
COMPILED = (*GLMNET, "adelie", "pycasso")  # the others take minutes on a long path

# The last rho over the first on the peers' default grids when p > n.
LASSO_RANGE = 0.01
NONCONVEX_RANGE = 0.05
TALL_RANGE = 1e-4  # and when n > p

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
    task: str = "path"  # as in Settings
    peer_task: str | None = None
    max_active: int = MAX_ACTIVE  # 0 for no limit
    seeds: int = 1  # at least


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


def _long(loss: str, n: int, p: int, target: float, effects: int = 50, size: float = 0.3) -> Case:
    return Case(
        f"{n:,} x {p:,}, {LOSS_TITLES[loss]}",
        target,
        loss,
        partial(simulate, n=n, p=p, effects=effects, size=size),
        peer_range=LASSO_RANGE if n < p else TALL_RANGE,
        peers=COMPILED,
        max_active=0,
    )


def _ordinary(file: str, loss: str, peer_range: float) -> Case:
    title = f"{file.partition('.')[0]}, {LOSS_TITLES[loss]}"
    return Case(title, 1, loss, file=file, peer_range=peer_range, peers=COMPILED, max_active=0)


def _calls(name: str, case: Case) -> dict[str, Case]:
    """The three default calls on one kind of data."""
    whole = replace(case, peers=GLMNET, peer_range=None)
    return {
        name: replace(case, title=f"{case.title}, to its end"),
        f"estimator-{name}": replace(
            whole, title=f"{case.title}, estimator", target=0.5, task="estimator", peer_task="path"
        ),
        f"cv-{name}": replace(whole, title=f"{case.title}, cross_validate", target=2, task="cv"),
    }


LONG = {
    "long-gaussian": _long("gaussian", 1_000, 5_000, 1.5),
    "longest-gaussian": _long("gaussian", 3_000, 10_000, 1, 200, 0.2),
    "long-logistic": _long("logistic", 1_000, 5_000, 0.7),
    "narrow-logistic": _long("logistic", 5_000, 500, 1),
    "we8there": _ordinary("we8there.npz", "gaussian", TALL_RANGE),
    "we8there-logistic": _ordinary("we8there.npz", "logistic", TALL_RANGE),
    "wheat": _ordinary("wheat.csv.gz", "gaussian", LASSO_RANGE),
}
CASES = {
    **{
        loss: replace(_wide(loss, "lasso", target), seeds=10)
        for loss, target in (("gaussian", 15), ("logistic", 8), ("poisson", 6))
    },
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
    "tall-logistic": _shaped("logistic", 100_000, 100, 2),
    "sparse": Case("sparse 5,000 x 200,000 at 0.2%, logistic", 2, "logistic", simulate_sparse),
    "riboflavin": _real("riboflavin", "gaussian"),
    "colon": _real("colon", "logistic"),
    "golub3051": _real("golub3051", "logistic"),
    "select": Case(
        "200 x 10,000, Gaussian, select() against 10-fold CV",
        50,
        peers=GLMNET,
        task="select",
        peer_task="cv",
    ),
    **{key: call for name, case in LONG.items() for key, call in _calls(name, case).items()},
    "elastic-net": Case(
        "200 x 10,000, Gaussian elastic net, to its end",
        2,
        design=partial(simulate_unit_response, effects=50, size=0.3),
        penalty="elastic",
        peer_range=LASSO_RANGE,
        peers=(*GLMNET, "adelie"),
        max_active=0,
    ),
    "ridge": Case(
        "200 x 10,000, Gaussian ridge estimator",
        1,
        design=partial(simulate, effects=50, size=0.3),
        penalty="ridge",
        peers=("sklearn",),
        task="estimator",
        max_active=0,
    ),
}
