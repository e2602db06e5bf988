"""On small, awkward, random problems every way to choose gives a sound answer, or a reason."""

import warnings
from contextlib import contextmanager

import numpy as np
import pytest

import sparsepath as sp
from problems import quiet_path
from random_problems import draw

pytestmark = pytest.mark.unsanitized("slow")

REASONS = ("no supports", "too few", "cv must lie between", "nothing to fit", "unpenalized columns")
EXACT_FITS = [314, 1290]  # by copies of columns, and under a loss that is not quadratic


@contextmanager
def reasons_allowed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.PathWarning)
        try:
            yield
        except ValueError as error:
            if not any(reason in str(error) for reason in REASONS):
                raise


@pytest.mark.parametrize("seed", [*range(60), *EXACT_FITS])
def test_results_are_finite_and_keep_the_constraints(seed):
    X, y, options = draw(seed, seed % 3 == 0)
    positive, fits = np.broadcast_to(options.get("positive", False), X.shape[1]), []
    with reasons_allowed():
        fits.append(quiet_path(X, y, **options).select("loo"))
    with reasons_allowed():
        both = options | {"penalty": [options["penalty"], "ridge"]}
        fits.append(sp.cross_validate(X, y, cv=3, blend=True, **both).fit_blend)
    with reasons_allowed():
        result = quiet_path(X, y, **options).posterior()
        low, high = result.interval().T
        fits.append(result.mean)
        assert ((result.inclusion >= 0) & (result.inclusion <= 1)).all()
        assert (low <= high).all()
        assert (low[positive] >= 0).all()
    for fit in fits:
        assert np.isfinite([*fit.coef, fit.intercept]).all()
        assert (fit.coef[positive] >= 0).all()
