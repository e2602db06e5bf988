"""Model selection for trends, in their local basis and so at O(n) for each model.

The knots of a path come in clusters that slide as rho falls, so its supports are seldom right as
they stand. The search starts from the best of them, and then drops, adds and moves knots. Least
squares proposes each step, and the evidence decides.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparsepath._core.trend_model import Piecewise
from sparsepath._support.arguments import Floats

if TYPE_CHECKING:
    from sparsepath._core.api import Solution
    from sparsepath._objective.penalty_analysis import Shape

Knots: TypeAlias = NDArray[np.int32]  # increasing rows of the difference matrix

_ROUGH, _FINE = 0.03, 1e-9  # tolerances in log(rho) of a candidate's refit, and of the winner's
_GAIN = 1e-3  # in EB; a smaller one does not keep the search going
_SIZE_RATIO = 1.2  # between the sizes of the supports that are refitted
_PATIENCE = 4  # steps of a walk without a new best; a bump of degree 2 needs as many knots
_MOST_ROUNDS = 20  # of walking down and up, and of sliding the knots
_SETTLED = 0.01  # a fall in the sum of squares, over its mean, that ends the sliding
_MOST_PROBES = 60  # for one knot's place


class _Model(NamedTuple):
    score: float
    knots: Knots
    eta: float
    coef: Floats
    intercept: float
    rho: float


class TrendScorer:
    """The core's `Scorer`, for a trend. `make` gives a `Piecewise` of some strength."""

    def __init__(
        self, make: Callable[[float], Piecewise], strength: float, rows: Solution, degree: int
    ) -> None:
        self._make, self._rows, self._model = make, rows, make(strength)
        self.resolution, self.unpenalized = self._model.resolution, degree + 1

    def evidence(
        self, point: int, penalty: str | Shape, rho: float, eta: float, strength: float
    ) -> tuple[float, float]:
        _load(self._model, self._rows, point, penalty, eta)
        return self._model.evidence()

    def freedom(
        self, point: int, penalty: str | Shape, rho: float, eta: float, strength: float
    ) -> float:
        _load(self._model, self._rows, point, penalty, eta)
        return self._model.freedom()

    def search(
        self, penalty: str | Shape, etas: Floats, size_cost: Floats
    ) -> tuple[float, float, float, Floats, float]:
        search = _Search(self._make(1.0), self.unpenalized, penalty, size_cost)
        search.scan(self._rows, etas)
        best = search.improve()
        return best.score, best.rho, best.eta, best.coef, best.intercept


def _load(model: Piecewise, rows: Solution, point: int, penalty: str | Shape, eta: float) -> None:
    row = slice(*rows["indptr"][point : point + 2])
    model.use(penalty, eta)
    model.load(
        rows["indices"][row], rows["values"][row], rows["intercept"][point], rows["rho"][point]
    )


def _ladder(top: int) -> Iterator[int]:
    """Sizes from `top` down to 1, ever closer together."""
    while top > 0:
        yield top
        top = min(top - 1, math.ceil(top / _SIZE_RATIO))


class _Search:
    def __init__(
        self, model: Piecewise, order: int, penalty: str | Shape, size_cost: Floats
    ) -> None:
        self.model, self.order, self.penalty, self.size_cost = model, order, penalty, size_cost
        coef = model.export()[0]
        self.rows, self.eta = len(coef) - (order - 1), 1.0
        self.best = _Model(math.inf, np.zeros(0, np.int32), 1.0, coef, 0.0, 1.0)

    def score(self, knots: Knots, tolerance: float = _ROUGH) -> _Model | None:
        """Refit on these knots, and keep the result if it is the best so far."""
        evidence = self.model.refit(knots, tolerance)
        if evidence == math.inf:
            return None
        self.model.aim()
        coef, intercept, rho = self.model.export()
        kept = np.flatnonzero(coef[: self.rows]).astype(np.int32)
        found = _Model(evidence + self.size_cost[len(kept)], kept, self.eta, coef, intercept, rho)
        if found.score < self.best.score:
            self.best = found
        return found

    def restore(self) -> Knots:
        """Go back to the best model."""
        best, self.eta = self.best, self.best.eta
        support = np.flatnonzero(best.coef).astype(np.int32)
        self.model.use(self.penalty, best.eta)
        self.model.load(support, best.coef[support], best.intercept, best.rho)
        self.model.aim()
        return best.knots

    def scan(self, rows: Solution, etas: Floats) -> None:
        """Score the polynomial, supports of the path, and what is left as the largest is pruned."""
        is_knot = (rows["indices"] < self.rows) & (rows["values"] != 0)
        sizes = np.diff(np.append(0, np.cumsum(is_knot))[rows["indptr"]])
        allowed = np.flatnonzero(sizes < len(self.size_cost))
        knots = self.best.knots
        self.visit(rows, 0, etas[0])
        self.score(knots)
        ladder = list(_ladder(sizes[allowed].max(initial=0)))
        points = {allowed[sizes[allowed] <= size][-1:].sum() for size in ladder} & set(allowed)
        for point in sorted(points, key=lambda point: sizes[point]):
            self.visit(rows, point, etas[point])
            row = slice(*rows["indptr"][point : point + 2])
            knots = rows["indices"][row][is_knot[row]]
            self.score(knots)
        for size in ladder[1:]:
            for _ in range(len(knots) - size):
                knots = np.delete(knots, self.weakest(knots))
            self.score(knots)

    def visit(self, rows: Solution, point: int, eta: float) -> None:
        self.eta = float(eta)
        _load(self.model, rows, point, self.penalty, eta)
        self.model.aim()

    def improve(self) -> _Model:
        """Walk away from the best model while that pays, and refit the winner in full."""
        for _ in range(_MOST_ROUNDS if self.rows and self.best.score < math.inf else 0):
            before, knots = self.best.score, self.restore()
            self.score(self.slide(knots, 0, len(knots)))
            self.walk(self.drop)
            self.walk(self.add)
            if self.best.score > before - _GAIN:
                return self.score(self.restore(), _FINE) or self.best
        return self.best

    def walk(self, step: Callable[[Knots], Knots | None]) -> None:
        knots, idle = self.restore(), 0
        for _ in self.size_cost:
            before, proposal = self.best.score, step(knots)
            if proposal is None:
                break
            self.score(knots := proposal)
            idle = 0 if self.best.score < before - _GAIN else idle + 1
            if idle == _PATIENCE:
                break

    def weakest(self, knots: Knots) -> int:
        projection = self.model.knot_fit
        return int(projection.losses().argmin()) if projection.fit(knots) < math.inf else 0

    def drop(self, knots: Knots) -> Knots | None:
        if len(knots) == 0:
            return None
        i = self.weakest(knots)
        return self.slide(np.delete(knots, i), i - self.order, i + self.order)

    def add(self, knots: Knots) -> Knots | None:
        projection = self.model.knot_fit
        if len(knots) + 1 >= len(self.size_cost) or projection.fit(knots) == math.inf:
            return None
        gains = projection.gains(0, self.rows)
        if not gains.max() > 0:
            return None
        i = int(np.searchsorted(knots, gains.argmax()))
        return self.slide(np.insert(knots, i, gains.argmax()), i - self.order, i + self.order + 1)

    def slide(self, knots: Knots, first: int, last: int) -> Knots:
        """Move a range of the knots in turn, each to its best place between its neighbours."""
        knots, squares = knots.copy(), self.model.knot_fit.fit(knots)
        for _ in range(_MOST_ROUNDS if squares < math.inf else 0):
            before = squares
            for i in range(max(first, 0), min(last, len(knots))):
                squares = self.place(knots, i, squares)
            if before - squares <= _SETTLED * squares / self.rows:
                break
        return knots

    def place(self, knots: Knots, i: int, squares: float) -> float:
        """Move knot i to where the estimated gain is greatest, then downhill in doubling steps."""
        projection = self.model.knot_fit
        low = int(knots[i - 1]) + 1 if i else 0
        high = int(knots[i + 1]) if i + 1 < len(knots) else self.rows

        def moves_to(row: int) -> bool:
            nonlocal squares
            if not low <= row < high or row == knots[i]:
                return False
            old, knots[i] = knots[i], row
            found = projection.fit(knots)
            if found < squares:
                squares = found
                return True
            knots[i] = old
            return False

        if projection.fit(np.delete(knots, i)) < math.inf:
            moves_to(low + int(projection.gains(low, high).argmax()))
        stride = 1
        for _ in range(_MOST_PROBES if self.order > 1 else 0):
            if moves_to(knots[i] + stride):
                stride *= 2
            elif moves_to(knots[i] - stride):
                stride *= -2
            elif abs(stride) > 1:
                stride = int(stride / 4) or 1
            else:
                break
        return squares
