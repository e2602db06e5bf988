"""A convex combination of fits on the link scale, weighed by how their folds predicted."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from sparsepath._problem.fit import Fit
from sparsepath._problem.problem import Noise, Problem
from sparsepath._regression.folds import Fold
from sparsepath._regression.held_out import fold_deviances
from sparsepath._support.arguments import Floats

_FINEST, _MOST_POINTS = 20, 500  # of the lattice on the simplex: steps along an edge, and in all
_MOST_ENTRIES = 2**20  # of the links that are held at a time
_TEMPERATURE = 2  # folds share their training rows, so they say less than new rows would
_FLOOR = 0.025  # of the prior
_NEGLIGIBLE = 1e-3  # a member with less weight is left out, which may keep the blend sparse


def _lattice(members: int) -> Floats:
    """All weights that are multiples of one step, as the gaps between bars in a row of steps."""
    steps = _FINEST
    while steps > 2 and math.comb(steps + members - 1, steps) > _MOST_POINTS:
        steps -= 1
    bars = np.array(list(combinations(range(steps + members - 1), members - 1)))
    return np.asarray((np.diff(bars, prepend=-1, append=steps + members - 1) - 1) / steps)


def _mean_deviances(problem: Problem, held: list[tuple[Fold, Floats]], weights: Floats) -> Floats:
    total = np.zeros(len(weights))
    for fold, links in held:
        parts = np.array_split(weights, 1 + len(weights) * links[0].size // _MOST_ENTRIES)
        total += np.concatenate(
            [fold_deviances(problem, fold, np.tensordot(part, links, 1)) for part in parts]
        )
    return total / sum(problem.weights[fold.test].sum() for fold, _ in held)


def weigh(
    problem: Problem, held: list[tuple[Fold, Floats]], noise: Noise, lead: int
) -> tuple[Floats, float]:
    """The mean of the weights under a tempered held-out likelihood, and its deviance.

    `held` has each fold's links, a row for each member. The best weights would follow its noise.
    The prior grows with the weight of member `lead`, which is the safest where folds say little.
    """
    lattice = _lattice(len(held[0][1]))
    deviances = np.nan_to_num(_mean_deviances(problem, held, lattice), nan=np.inf, posinf=np.inf)
    tested = float(problem.weights[np.unique(np.concatenate([f.test for f, _ in held]))].sum())
    with np.errstate(all="ignore"):
        if noise.dispersion is None:
            misfit = noise.n * tested / problem.weights.sum() / 2 * np.log(deviances)
        else:
            misfit = tested * deviances / (2 * noise.dispersion)
        chances = np.where(
            misfit == misfit.min(), 1, np.exp((misfit.min() - misfit) / _TEMPERATURE)
        )
    weights = np.average(lattice, axis=0, weights=chances * (lattice[:, lead] + _FLOOR))
    weights[weights < _NEGLIGIBLE] = 0
    weights /= weights.sum()
    return weights, float(_mean_deviances(problem, held, weights[None])[0])


def combine(
    problem: Problem, fits: dict[str, Fit], weights: Floats, deviance: float, folds: int
) -> Fit:
    members = list(fits.values())
    leading, coef = members[int(weights.argmax())], weights @ [fit.coef.ravel() for fit in members]
    intercept = weights @ [fit.intercept for fit in members]
    shares = ", ".join(f"{weight:.2f} {name}" for name, weight in zip(fits, weights, strict=True))
    return replace(
        problem.make_fit(coef, intercept, leading.rho),
        criterion=deviance,
        _penalty=leading._penalty,
        _average_of=f"blend of {shares}",
        _chosen_by=f"cross-validation over {folds} folds",
    )
