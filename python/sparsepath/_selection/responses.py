"""Several Gaussian responses share a rho on their path, but nothing else: each has its own noise.

So empirical Bayes takes the path apart, and chooses for one response at a time.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sparsepath._problem.points import Points
from sparsepath._problem.problem import Problem, Training
from sparsepath._problem.ridge import with_row_space
from sparsepath._problem.solution import as_matrix
from sparsepath._selection.choice import Choice
from sparsepath._support.arguments import Indices


def has_several_responses(problem: Problem) -> bool:
    """Which no group joins."""
    model = problem.model
    return model.outputs > 1 and model.loss == "gaussian" and not model.joint


def cells_of(problem: Problem, k: int) -> Indices:
    return np.flatnonzero(problem.features % problem.model.outputs == k)


def one_response(problem: Problem, k: int) -> Problem:
    """X is copied only if that response has cells in just some of its columns."""
    cells, outputs = cells_of(problem, k), problem.model.outputs
    has_all = len(cells) == problem.X.shape[1]
    own = replace(problem, **problem.entries(cells)) if has_all else problem.restrict(cells)
    return replace(
        own,
        model=replace(problem.model, outputs=1, response_names=None),
        y=problem.y[:, k].copy(),
        offset=problem.offset[:, k].copy(),
        features=own.features // outputs,
    )


def _own_points(points: Points, k: int) -> Indices:
    """The events of other responses lie inside its segments."""
    solution, events = points.solution, points.solution["events"]
    if solution["smooth"] or points.in_eta:
        return np.arange(len(points))
    own = events[events[:, 2] % points.problem.model.outputs == k, 0]
    leaps = np.flatnonzero(solution["leap"])
    return np.unique(np.concatenate([[0, len(points) - 1], own, leaps, leaps - 1]))


def take_response(points: Points, k: int) -> Points:
    """The path that this response would have alone."""
    whole, solution = points.problem, points.solution
    problem, cells, kept = one_response(whole, k), cells_of(whole, k), _own_points(points, k)
    coef = as_matrix(points.rows, len(whole.features))[kept][:, cells]
    intercept, events = solution["intercept"][kept, k], solution["events"]
    events = events[events[:, 2] % whole.model.outputs == k]
    links = (problem.link(coef[[i]].toarray()[0], b, 0) for i, b in enumerate(intercept))
    deviance = problem.model.family.deviances(problem.y, problem.weights, links)
    deviance /= problem.normalizer
    count = points.training.n_penalized // whole.model.outputs
    own = solution.copy()
    for name in "rho", "eta", "leap":
        own[name] = solution[name][kept]
    own |= {
        "intercept": intercept,
        "deviance": deviance,
        "indptr": coef.indptr.astype(np.int64),
        "indices": problem.features[coef.indices].astype(np.int32),
        "values": coef.data,
        "events": np.column_stack(
            [np.searchsorted(kept, events[:, 0]), events[:, 1], events[:, 2] // whole.model.outputs]
        ),
        "features": problem.features.astype(np.int32),
        "center": solution["center"][cells],
        "scale": solution["scale"][cells],
        "n_penalized": count,
        "null_deviance": float(deviance[0]),
    }
    return Points(Training(with_row_space(problem), own["scale"], count), own, points.in_eta)


def join_choices(points: Points, choices: list[Choice]) -> Choice:
    """With the rho of the response that has most coefficients."""
    problem, coef = points.problem, np.zeros(len(points.problem.features))
    for k, choice in enumerate(choices):
        coef[cells_of(problem, k)] = choice.coef
    leading = max(choices, key=lambda choice: len(choice.support))
    variances = np.array([choice.dispersion for choice in choices])
    return Choice(
        problem=replace(problem, penalty=leading.problem.penalty),
        coef=coef,
        intercept=np.array([choice.intercept for choice in choices]),
        rho=leading.rho,
        score=math.fsum(choice.score for choice in choices),
        noise=problem.nominal_noise,
        dispersion=float(variances.mean()),
        variances=variances,
        how=f"{leading.how}, for each response by itself",
    )
