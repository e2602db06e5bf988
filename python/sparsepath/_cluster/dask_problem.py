"""A problem whose X is a Dask array. Whatever would read all of X makes a pass instead."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from sparsepath._cluster.haul import Wanted
from sparsepath._cluster.held import Held
from sparsepath._cluster.proof import Proof
from sparsepath._cluster.questions import ScoreTest, without_columns
from sparsepath._cluster.remote import Remote
from sparsepath._objective.penalties import Penalty
from sparsepath._problem.cells import cells_of_columns
from sparsepath._problem.problem import Problem, Training
from sparsepath._problem.repeats import Digests
from sparsepath._support.arguments import Floats, Indices
from sparsepath._support.dask_arrays import is_dask_array

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

_WORTH_HAVING = 2  # a z below this never gains as much as the least price of a column


@dataclass(frozen=True, eq=False)
class DaskProblem(Problem):
    """It has all the columns. A part of it is a plain `Problem`, in memory."""

    @property
    def _remote(self) -> Remote:
        return cast(Remote, self.X)

    def restrict(self, columns: Indices) -> Any:
        return super().restrict(columns).recast(Problem)

    def solve(self, **options: Any) -> Solution:
        solution = Proof(self, self._remote, options).run()
        solution["stats"].update(self._remote.traffic)
        return solution

    def keep(self, solution: Solution, *, restricted: bool) -> Training:
        solution["stats"].update(self._remote.traffic)  # with the passes for its reserves
        return super().keep(solution, restricted=restricted)

    def score_columns(self, link: Floats, members: Indices, others: Indices) -> Floats:
        """0 for all but the best few, which a pass brings."""
        X, outputs = self._remote, self.model.outputs
        own = np.unique(members // outputs)
        wanted = Wanted(X.count_candidates(len(self.features) - len(others)), _WORTH_HAVING)
        theirs = Held(own, X[:, own])
        X.ask(ScoreTest(without_columns(self), X.held.columns, wanted, link, members, theirs))
        cells, z = cells_of_columns(X.held.columns, outputs), np.zeros(len(others))
        is_held = np.isin(others, cells)
        places = (np.searchsorted(cells, each) for each in (members, others[is_held]))
        z[is_held] = self.restrict(cells).score_columns(link, *places)
        return z

    def _digests(self, rows: Indices) -> Digests:
        return self._remote.digests(rows)


def _refuse_smooth(penalty: Penalty) -> None:
    if penalty._is_smooth:
        raise ValueError(
            f"under {penalty!r} every coefficient is nonzero, so the fit would gather all of the "
            "Dask array X; use a penalty that selects, such as the lasso or the elastic net (and "
            "no blend with ridge), or pass X.compute() if it fits in memory"
        )


def with_passes(
    problem: Problem, progress: bool, others: Sequence[Penalty] = (), eta_end: float | None = None
) -> Problem:
    """The problem, as a `DaskProblem` if it is one. Its penalty may become `others`, or move."""
    if not is_dask_array(problem.X):
        return problem
    if eta_end is not None:
        with suppress(ValueError):  # the path will say what is wrong with it
            others = [problem.at_eta(eta_end).penalty]
    for penalty in problem.penalty, *others:
        _refuse_smooth(penalty)
    return problem.recast(DaskProblem, X=Remote(problem.X, problem.model.groups, progress))
