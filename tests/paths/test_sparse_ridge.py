"""Ridge on a large sparse X, which is followed without factoring its Hessian."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import sparsepath as sp
from problems import respond, valid_path


def words(loss, n, p):
    rng = np.random.default_rng(0)
    X = sparse.random_array((n, p), density=0.0015, format="csc", random_state=rng)
    X.data[:] = 1
    return X, respond(loss, X @ rng.normal(0, 2 if loss != "poisson" else 0.5, p), rng)


@pytest.mark.parametrize("shape", [(1500, 900), (900, 1500)])
def test_the_path_is_valid_and_needs_no_large_factor(loss, shape):
    X, y = words(loss, *shape)
    factors = np.r_[0, np.ones(shape[1] - 1)]
    X = sparse.hstack([np.random.default_rng(1).random((shape[0], 1)), X[:, 1:]], format="csc")
    options = {"loss": loss, "penalty": "ridge", "penalty_factor": factors}
    path = valid_path(X, y, limit=4, rho_min=0.05, **options)
    assert path.stats["multiplications"] < 1e5


@pytest.mark.unsanitized("slow")
def test_near_zero_it_falls_back_on_the_factor():
    X, y = words("gaussian", 1500, 900)
    path = sp.fit_path(X, y, penalty="ridge")
    A = np.c_[np.ones(1500), X.toarray()]
    fitted = A @ np.linalg.lstsq(A, y, rcond=None)[0]
    assert_allclose(path.predict(X, path.rho[-1]), fitted, atol=1e-5)


@pytest.mark.unsanitized("slow")
def test_cross_validation_stops_past_the_least_error():
    X, y = words("gaussian", 1500, 900)
    result = sp.cross_validate(X, y, penalty="ridge", cv=3)
    whole = sp.cross_validate(X, y, penalty="ridge", cv=3, rho=np.geomspace(30, 0.01, 40))
    assert result.path.status == "selected"
    assert result.fit_min.rho == pytest.approx(whole.fit_min.rho, rel=0.15)
    assert result.error.min() == pytest.approx(whole.error.min(), rel=1e-3)
