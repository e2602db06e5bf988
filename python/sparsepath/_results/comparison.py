"""Choose one fit from several paths."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from sparsepath._objective.custom import Loss
from sparsepath._objective.losses import LossLike, is_for_counts
from sparsepath._problem.fit import Fit
from sparsepath._problem.problem import Training
from sparsepath._results.path import Path, points_of, read_rule
from sparsepath._selection.choice import least
from sparsepath._selection.criteria import CriterionName, ModelPrior
from sparsepath._selection.dispersion import read_dispersion
from sparsepath._selection.selection import Selector, choose


def select(
    paths: Iterable[Path],
    name: CriterionName = "eb",
    *,
    model_prior: ModelPrior = "beta-binomial",
    refit: bool = True,
    dispersion: float | Literal["auto"] = "auto",
) -> Fit:
    """The best of `Path.select` over paths of the same data, such as one for each eta.

    They need the same loss, except that Poisson and negative binomial paths may be mixed, under
    any criterion but "loo". Paths of one loss are compared under one dispersion, the least that
    any of them finds.
    """
    listed = [paths] if isinstance(paths, Path) else list(paths)
    if not listed:
        raise ValueError("paths is empty")
    for i, path in enumerate(listed):
        if not isinstance(path, Path):
            raise TypeError(f"paths must hold Path objects, but paths[{i}] is {path!r}")
        kept, first_kept = points_of(path).training, points_of(listed[0]).training
        this, first = kept.problem, first_kept.problem
        agrees = {
            "loss": _are_rivals(this.model.loss, first.model.loss, by_deviance=name == "loo"),
            "y": np.array_equal(this.y, first.y),
            "sample_weight": np.array_equal(this.weights, first.weights),
        }
        wanted = first.model.likelihood_settings()
        for what, setting in this.model.likelihood_settings().items():
            agrees[what] = setting == wanted.get(what)
        if name == "eb":  # a flat prior has an arbitrary constant, which must cancel
            agrees["choice or scaling of unpenalized columns"] = _same_unpenalized(kept, first_kept)
        for what, same in agrees.items():
            if not same:
                raise ValueError(
                    f"paths[{i}] has another {what} than paths[0], so their criteria do not compare"
                )
    rules = [read_rule(path, name, model_prior, refit) for path in listed]
    phi, points = read_dispersion(dispersion), [points_of(path) for path in listed]
    choices = [choose(each, rule, phi) for each, rule in zip(points, rules, strict=True)]
    found = list(choices)
    for i, choice in enumerate(found):
        loss = choice.problem.model.loss
        alike = [c for c in found if c.problem.model.loss == loss or not is_for_counts(loss)]
        noise = min(alike, key=lambda c: c.dispersion).noise
        if noise != choice.noise:
            selector = Selector(points[i], rules[i])
            choices[i] = selector.finish(selector(noise))
    return least(choices).fit()


def _are_rivals(a: LossLike, b: LossLike, *, by_deviance: bool) -> bool:
    """The losses for counts share a link, and their likelihoods, unlike deviances, compare."""
    if isinstance(a, Loss) and type(a) is type(b) and not vars(a) and not vars(b):
        return True  # there is nothing to tell the two instances apart
    return a == b or (is_for_counts(a) and is_for_counts(b) and not by_deviance)


def _same_unpenalized(a: Training, b: Training) -> bool:
    first, second = (training.scale[training.problem.factors == 0] for training in (a, b))
    return (
        a.problem.model.has_intercept == b.problem.model.has_intercept
        and first.shape == second.shape
        and np.allclose(np.sort(first), np.sort(second), atol=0)
    )
