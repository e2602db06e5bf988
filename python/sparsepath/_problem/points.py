"""The stored points of a path, with the data that give them their meaning."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from sparsepath._problem.fit import Fit
from sparsepath._problem.model import Intercept
from sparsepath._problem.problem import Problem, Training
from sparsepath._problem.run import advise
from sparsepath._support.alignment import Realigned
from sparsepath._support.arguments import Floats, read_floats, read_nonnegative

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

EventKind = Literal["enter", "leave", "knot", "jump", "bound"]

EVENT_KINDS: tuple[EventKind, ...] = get_args(EventKind)  # in the core's order


@dataclass(frozen=True, eq=False)
class Points(Realigned):
    """What selection, plots and saving see of a `Path`. A position is a rho, or an eta."""

    training: Training
    solution: Solution  # with its columns numbered as in the whole problem
    in_eta: bool  # eta moves, and rho is fixed
    runners_up: Problem | None = None  # over columns off the path, for `posterior` alone

    @property
    def problem(self) -> Problem:
        return self.training.problem

    @property
    def rho(self) -> Floats:
        return self.solution["rho"]

    @property
    def status(self) -> str:
        return self.solution["status"]

    @property
    def parameter(self) -> Literal["rho", "eta"]:
        return "eta" if self.in_eta else "rho"

    @property
    def positions(self) -> Floats:
        return self.solution[self.parameter]

    @cached_property
    def rows(self) -> Solution:
        """The solution, with its columns numbered as in the training problem."""
        features = self.problem.features
        if len(features) == 0 or features[-1] == len(features) - 1:
            return self.solution
        places = np.zeros(features[-1] + 1, np.int32)
        places[features] = np.arange(len(features))
        return {**self.solution, "indices": places[self.solution["indices"]]}

    def __len__(self) -> int:
        return len(self.rho)

    def coefficients(self, i: int) -> tuple[Floats, Intercept]:
        """Those of the training problem's columns, and the intercept, at stored point i."""
        return self.problem.point(self.rows, i)

    def single(self, position: float, coef: Floats, intercept: Intercept) -> Solution:
        """One point, in the form of `rows`."""
        support = np.flatnonzero(coef)
        return {
            **self.rows,
            "rho": np.array([self.rho_at(position)]),
            "eta": np.array([position if self.in_eta else self.rows["eta"][0]]),
            "intercept": np.array([intercept]),
            "indptr": np.array([0, len(support)], dtype=np.int64),
            "indices": support.astype(np.int32),
            "values": coef[support],
        }

    def beside(self, problem: Problem, max_active: int) -> Points | None:
        """The path of another problem over the same columns; None if it has no point."""
        solution = problem.solve(max_active=max_active)
        solution["indices"] = problem.features[solution["indices"]].astype(np.int32)
        training = replace(self.training, problem=problem)
        return Points(training, solution, in_eta=False) if len(solution["rho"]) else None

    def problem_at(self, position: float) -> Problem:
        return self.problem.at_eta(position) if self.in_eta else self.problem

    def rho_at(self, position: float) -> float:
        return float(self.rho[0]) if self.in_eta else position

    def make_fit(self, position: float, coef: Floats, intercept: Intercept) -> Fit:
        return self.problem_at(position).make_fit(coef, intercept, self.rho_at(position))

    def fit(self, i: int) -> Fit:
        return self.make_fit(self.positions[i], *self.coefficients(i))

    def read_position(self, requested: object) -> float:
        """Refuse what the path does not reach."""
        value = read_nonnegative(self.parameter, requested)
        first, last = map(float, self.positions[[0, -1]])
        if self.in_eta and not min(first, last) <= value <= max(first, last):
            raise ValueError(
                f"eta = {value} is outside the path, which runs from {first} to {last} "
                f"(status {self.status!r}); {self._advise('another eta_end')}"
            )
        if not self.in_eta and value < last:
            raise ValueError(
                f"rho = {value} is below the end of the path, {last} (status {self.status!r}); "
                f"{self._advise('a smaller rho_min')}"
            )
        return value

    def _advise(self, further: str) -> str:
        return advise(self.problem, self.solution, further)

    def read_positions(self, requested: object) -> Floats:
        """One number, or a vector of them."""
        asked = read_floats(self.parameter, requested)
        if asked.ndim > 1:
            raise ValueError(f"{self.parameter} must be a number or a flat list of numbers")
        for value in asked.flat:
            self.read_position(value)
        return asked
