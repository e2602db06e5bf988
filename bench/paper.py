"""The twelve cases of Zhou, Armagan and Dunson: three losses by four power penalties."""

import time
import warnings
from dataclasses import dataclass, field
from itertools import product
from statistics import median

from accuracy import Checker
from cases import MAX_ACTIVE
from designs import simulate

LOSSES = ("gaussian", "logistic", "poisson")
ETAS = (0.25, 0.5, 0.75, 1.0)
REPEATS = 3
CHECKED_POINTS = 6  # spread over the path, each with a point inside the next segment


@dataclass
class PaperCase:
    """One loss and eta; each list has an entry per seed."""

    loss: str
    eta: float
    seconds: list[float] = field(default_factory=list)
    status: list[str] = field(default_factory=list)
    points: list[int] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # only of the seeds that have one


def _measure(case: PaperCase, seed: int) -> None:
    import sparsepath as sp  # here, so that the peers can be timed without it

    X, y = simulate(case.loss, seed)
    options = {"loss": case.loss, "penalty": sp.Power(case.eta), "max_active": MAX_ACTIVE}
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        path = sp.fit_path(X, y, **options)
        seconds.append(time.perf_counter() - start)
    case.seconds.append(median(seconds))
    case.status.append(path.status)
    case.points.append(len(path.rho))
    try:
        Checker(X, y, **options).check_path(path, limit=CHECKED_POINTS)
    except (AssertionError, ArithmeticError, RuntimeError, ValueError) as error:
        case.faults.append(f"seed {seed}: {error}")


def run_paper(seeds: int) -> list[PaperCase]:
    cases = [PaperCase(loss, eta) for loss, eta in product(LOSSES, ETAS)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the table gives the status
        for case, seed in product(cases, range(seeds)):
            _measure(case, seed)
    return cases
