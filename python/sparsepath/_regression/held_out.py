"""The errors of one fold, along the path of its training rows."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from scipy.special import logsumexp

from sparsepath._problem.between import links_at
from sparsepath._problem.cells import for_each_output
from sparsepath._problem.faults import UnpenalizedError
from sparsepath._problem.points import Points
from sparsepath._problem.problem import Problem
from sparsepath._problem.run import follow, read_max_active
from sparsepath._regression.folds import Fold
from sparsepath._regression.scoring import Scoring
from sparsepath._results.path import Path, points_of
from sparsepath._selection.selection import choose_quietly
from sparsepath._support.arguments import Flags, Floats, Indices
from sparsepath._support.matrix import Matrix

if TYPE_CHECKING:
    from sparsepath._core.api import Solution


class Plan(NamedTuple):
    """What is wanted of each fold."""

    scoring: Scoring
    keeps_links: bool = False
    selects: bool = False  # by empirical Bayes, too
    dispersion: float | None = None  # for that, if it is known


class HeldOut(NamedTuple):
    # Each has an entry for the first point of the fold's path, and then for as many values of the
    # grid as that reaches.
    errors: Floats
    deviances: Floats
    links: Floats | None  # of the scored rows
    selected: Floats | None  # their link under empirical Bayes
    top: float  # the rho of the first point
    weight: float
    status: str
    cause: str
    trouble: str  # what had to be left out, if anything


class Unusable(NamedTuple):
    rows: Literal["training", "held-out"]
    cause: str


class Cancellation:
    """Stops the folds on other threads, which Ctrl-C does not reach."""

    requested = False

    def request(self) -> None:
        self.requested = True

    def __call__(self, *progress: float) -> None:
        if self.requested:
            raise KeyboardInterrupt


def scored_rows(problem: Problem, fold: Fold) -> Indices:
    """The held-out rows come last. A Cox model's own risk sets would be too small."""
    return np.append(fold.train, fold.test) if problem.model.family.relative else fold.test


def fold_deviances(problem: Problem, fold: Fold, links: Floats) -> Floats:
    """What the held-out rows add to the deviance, for each row of links of the `scored_rows`."""
    family, rows = problem.model.family, scored_rows(problem, fold)
    total = family.deviances(problem.y[rows], problem.weights[rows], links)
    if family.relative:
        rows, links = fold.train, links[:, : len(fold.train)]
        total -= family.deviances(problem.y[rows], problem.weights[rows], links)
    return total


def hold_out(
    X: Matrix, problem: Problem, fold: Fold, grid: Floats, plan: Plan, cancellation: Cancellation
) -> HeldOut | Unusable:
    """Held-out rows get no weight, so X is never copied."""
    cancellation()
    if not plan.scoring.can_score(problem, fold.test):
        return Unusable("held-out", f"there is no pair for {plan.scoring.name!r} to rank")
    weights = problem.weights * np.bincount(fold.train, minlength=len(problem.y))
    normalizer = problem.normalizer * weights.sum() / problem.weights.sum()
    training = replace(problem, X=X, weights=weights, normalizer=normalizer)
    present = None
    if problem.model.loss == "multinomial" and not problem.y[fold.train].any(axis=0).all():
        present = np.asarray(problem.y[fold.train].any(axis=0))
        training = _with_classes(training, present)
    try:
        _check_response(training)
    except ValueError as error:
        return Unusable("training", str(error))
    try:
        training, solution, trouble = _follow(training, grid, cancellation)
    except UnpenalizedError as error:
        return Unusable("training", error.finding)
    points = Points(training.keep(solution, restricted=False), solution, in_eta=False)
    rows, held = scored_rows(problem, fold), float(problem.weights[fold.test].sum())
    links = _for_all_classes(links_at(points, grid[grid >= points.rho[-1]], rows), present, fold)
    errors = deviances = fold_deviances(problem, fold, links) / held
    if not plan.scoring.is_deviance:
        errors = plan.scoring.errors(problem, fold.test, links[:, -len(fold.test) :])
    selected = None
    if plan.selects:
        cancellation()
        selected = links[0]
        with suppress(ValueError):  # these rows give no model any evidence
            choice = choose_quietly(points_of(Path(training, solution)), plan.dispersion)
            selected = _for_all_classes(choice.link[rows], present, fold)
    end = points.status, solution["cause"]
    kept = links if plan.keeps_links else None
    return HeldOut(errors, deviances, kept, selected, points.rho[0], held, *end, trouble)


def _check_response(problem: Problem) -> None:
    """Raise if the rows that have weight leave nothing to fit."""
    family, classes, used = problem.model.family, problem.model.classes, problem.weights > 0
    if family.check is not None:
        family.check(problem.y, used)
    else:
        family.read_response(problem.y if classes is None else classes[problem.class_numbers], used)


def _with_classes(problem: Problem, present: Flags) -> Problem:
    """The multinomial problem without the other classes."""
    model, count = problem.model, int(present.sum())
    by_column = problem.entries(slice(None, None, model.outputs))
    del by_column["features"], by_column["directions"]
    return replace(
        problem,
        model=replace(model, outputs=count, classes=np.asarray(model.classes)[present]),
        y=problem.y[:, present],
        offset=problem.offset[:, present],
        **for_each_output(count, **by_column, relative=True),
    )


def _for_all_classes(links: Floats, present: Flags | None, fold: Fold) -> Floats:
    """A class that the training rows lack has the chance of one more row, whatever rho is."""
    if present is None:
        return links
    unseen = logsumexp(links, axis=-1, keepdims=True) - np.log(len(fold.train))
    result = np.repeat(unseen, len(present), axis=-1)
    result[..., present] = links
    return np.asarray(result)


def _follow(
    problem: Problem, grid: Floats, cancellation: Cancellation
) -> tuple[Problem, Solution, str]:
    """Unpenalized columns that these rows cannot determine are excluded, one at a time."""
    limit, dropped, finding = read_max_active(None, problem), list[int](), ""
    stops = np.array(grid)  # no events are wanted, only these
    while True:
        try:
            solution = follow(
                problem, cancellation, max_active=limit, rho_min=grid[-1], stops=stops
            )
            break
        except UnpenalizedError as error:
            if not error.columns:
                raise
            first = error.columns[-1] - error.columns[-1] % problem.model.outputs
            dropped.extend(range(first, first + problem.model.outputs))
            factors, finding = problem.factors.copy(), finding or error.finding
            factors[dropped] = np.inf
            problem = replace(problem, factors=factors)
    if dropped:
        finding += f", so it is fitted without {problem.name_columns(dropped)}"
    return problem, solution, finding
