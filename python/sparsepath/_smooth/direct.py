"""Problems whose loss is a function of the coefficients themselves, with no X and no y."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NoReturn, TypeVar

import numpy as np
from scipy import sparse

from sparsepath._objective.losses import Family
from sparsepath._objective.penalties import read_penalty
from sparsepath._problem.model import Model
from sparsepath._problem.problem import Problem
from sparsepath._problem.reading import read_tol
from sparsepath._problem.run import follow, read_max_active, warn_of_end
from sparsepath._results.path import Path
from sparsepath._support.arguments import Flags, Floats, read_flag, read_nonnegative, read_number

if TYPE_CHECKING:
    from sparsepath._core.loss import LossKind


@dataclass(frozen=True, eq=False)
class DirectModel(Model, ABC):
    n_samples: float | None
    has_response = False

    @abstractmethod
    def describe(self) -> tuple[str, LossKind, float]:
        """A title, the core's loss, and what minus the log-likelihood has beyond that loss."""

    @property
    def family(self) -> Family:
        title, kind, constant = self.describe()
        return Family(title, self.predict, self.predict, lambda y: kind, lambda y, w: constant)

    def predict(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError(f"a {self.loss} model has no response to predict; use its coefficients")


@dataclass(frozen=True, eq=False)
class DirectProblem(Problem):
    """X is diagonal: it scales each coefficient to a curvature of 1. `offset` is the start."""

    model: DirectModel
    width: int  # scalars in one observation

    kind: ClassVar[str | None] = None

    def counts(self) -> tuple[float, float]:
        if self.model.n_samples is None:
            raise ValueError(
                "models are compared by their likelihood: pass n_samples to fit_smooth_path, with "
                "a function that is minus the log-likelihood, summed over that many observations"
            )
        return self.model.n_samples, self.model.n_samples * self.width


ProblemType = TypeVar("ProblemType", bound=DirectProblem)
PathType = TypeVar("PathType", bound=Path)


def read_samples(value: object) -> float:
    count = read_number("n_samples", value)
    if count <= 0:
        raise ValueError(f"n_samples must be positive, but is {count:g}")
    return count


def pose(
    kind: type[ProblemType],
    model: DirectModel,
    *,
    scales: Floats,
    y: Floats,
    start: Floats,
    factors: Floats,
    positive: Flags,
    penalty: object,
    tol: object,
    multiplier: float = 1.0,
    width: int = 1,
) -> ProblemType:
    """The problem in link = scales * beta. `multiplier` takes its loss to the sum scale."""
    p = len(scales)
    return kind(
        model=model,
        penalty=read_penalty(penalty),
        standardize=False,
        tol=read_tol(tol),
        y=y,
        weights=np.full(p, multiplier),
        normalizer=multiplier,
        offset=start,
        X=sparse.csc_array((scales, np.arange(p), np.arange(p + 1)), shape=(p, p)),
        features=np.arange(p, dtype=np.int32),
        factors=factors,
        positive=positive,
        width=width,
    )


def trace(
    kind: type[PathType],
    problem: DirectProblem,
    max_active: object,
    rho_min: object,
    progress: object,
) -> PathType:
    """Called by a public function."""
    end, show = read_nonnegative("rho_min", rho_min), read_flag("progress", progress)
    solution = follow(problem, show, max_active=read_max_active(max_active, problem), rho_min=end)
    if solution["status"] == "separation":
        solution["cause"] = "the fit is all but exact, and beyond it there may be no minimum"
    warn_of_end(solution, "rho")
    return kind(problem, solution)
