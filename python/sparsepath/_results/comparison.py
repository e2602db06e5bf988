"""Choose one fit from several paths."""

from collections.abc import Iterable

import numpy as np

from sparsepath._objective.custom import Loss
from sparsepath._objective.losses import LossLike, is_for_counts
from sparsepath._problem.fit import Fit
from sparsepath._problem.problem import Training
from sparsepath._results.criteria import CriterionName, ModelPrior
from sparsepath._results.path import Path, points_of
from sparsepath._results.selection import least


def select(
    paths: Iterable[Path],
    name: CriterionName = "eb",
    *,
    model_prior: ModelPrior = "beta-binomial",
    refit: bool = True,
) -> Fit:
    """The best of `Path.select` over paths of the same data, such as one for each eta.

    They need the same loss, except that Poisson and negative binomial paths may be mixed.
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
            "loss": _are_rivals(this.model.loss, first.model.loss),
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
    return least(path.select(name, model_prior=model_prior, refit=refit) for path in listed)


def _are_rivals(a: LossLike, b: LossLike) -> bool:
    """The losses for counts keep their constants and share a link, so their criteria compare."""
    if isinstance(a, Loss) and type(a) is type(b) and not vars(a) and not vars(b):
        return True  # there is nothing to tell the two instances apart
    return a == b or (is_for_counts(a) and is_for_counts(b))


def _same_unpenalized(a: Training, b: Training) -> bool:
    first, second = (training.scale[training.problem.factors == 0] for training in (a, b))
    return (
        a.problem.model.has_intercept == b.problem.model.has_intercept
        and first.shape == second.shape
        and np.allclose(np.sort(first), np.sort(second), atol=0)
    )
