"""One conformance test that every kind of design must pass."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from problems import column_operations
from sparsepath._core import probes

INTERCEPT = -1


def csc(X, value="float64", index="int32"):
    matrix = sparse.csc_array(X.astype(value))
    return matrix.data, matrix.indices.astype(index), matrix.indptr.astype(index), len(X)


DESIGNS = {
    "columns": np.asfortranarray,
    "rows": np.ascontiguousarray,
    "columns, float32": lambda X: np.asfortranarray(X, "float32"),
    "rows, float32": lambda X: np.ascontiguousarray(X, "float32"),
    "columns, strided": lambda X: np.asfortranarray(X[:, ::-1].repeat(2, axis=1))[:, ::-2],
    "rows, strided": lambda X: X[::-1].repeat(2, axis=0)[::-2],
    "sparse": csc,
    "sparse, float32, int64": lambda X: csc(X, "float32", "int64"),
}


def awkward_matrix(rng, n, p):
    """Columns from nearly empty to full, among them zero, constant and far from the origin."""
    X = rng.standard_normal((n, p)) * (rng.random((n, p)) < np.linspace(0.05, 1, p))
    X[:, 1], X[:, 2], X[:, 3] = 0, 0.1, 100 + rng.standard_normal(n)
    return X.astype("float32").astype(float)


def standardized(X, weights, fit_intercept, standardize):
    share = weights / weights.sum()
    constant = np.ptp(X[weights > 0], axis=0) == 0 if fit_intercept else ~X[weights > 0].any(axis=0)
    Z = (X - fit_intercept * share @ X) * ~constant
    return Z / np.where(constant | (not standardize), 1, np.sqrt(share @ Z**2)), ~constant


@pytest.mark.parametrize("kind", DESIGNS)
@pytest.mark.parametrize(("n", "p"), [(5, 6), (67, 37), (33, 1100), (1100, 9)])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("standardize", [True, False])
def test_design_conforms(kind, n, p, fit_intercept, standardize):
    def assert_close(found, expected, name):
        size = np.abs(expected).max()
        assert_allclose(found, expected, rtol=0, atol=1e-12 * size, err_msg=name)

    def draw_rows():
        return weights * rng.standard_normal(n), weights * rng.random(n)

    rng = np.random.default_rng(0)
    X, weights = awkward_matrix(rng, n, p), rng.exponential(size=n) * (np.arange(n) % 7 != 0)
    Z, usable = standardized(X, weights, fit_intercept, standardize)

    r = weights * rng.standard_normal(n)
    r -= fit_intercept * weights * r.sum() / weights.sum()  # as the null model's residual is
    design = probes.Columns(DESIGNS[kind](X), weights, fit_intercept, standardize, r)
    center, scale, norm = design.statistics()
    assert_array_equal(norm > 0, usable)
    assert_close((X - center) * scale, Z, "center and scale")
    assert_close(norm, np.sqrt(weights @ Z**2), "norm")
    assert_close(design.results()[0], r @ Z, "survey")
    for j in 0, 1, p - 1:
        assert_array_equal(design.read(j), X[:, j])

    chosen = rng.permutation(np.flatnonzero(usable))[:11]
    for with_curvature in False, True:
        for features in None, chosen:
            r, v = draw_rows()
            if features is None:
                design.sweep(r, v if with_curvature else None)
            else:
                design.sample(features, r, v if with_curvature else None)
            columns = usable if features is None else features
            gradient, curvature = design.results()
            assert_close(gradient[columns], r @ Z[:, columns], "gradient")
            if with_curvature:
                assert_close(curvature[columns], v @ Z[:, columns] ** 2, "curvature")

    features = [INTERCEPT] * fit_intercept + chosen.tolist()
    held, coef = np.c_[Z, np.ones(n)][:, features], rng.standard_normal(len(features))
    r, v = draw_rows()
    expected = column_operations(held, coef, r, v)
    expected |= {"cross": v * held[:, -1] @ held, "expanded": held.T}
    for name, found in design.on_columns(features, coef, r, v).items():
        # Rows without weight may hold anything finite.
        rows = weights > 0 if name in ("combined", "shifted", "expanded") else slice(None)
        assert np.isfinite(found).all()
        assert_close(found[..., rows], expected[name][..., rows], name)

    coef, R = rng.standard_normal((5, len(features))), weights * rng.standard_normal((5, n))
    swept, products, combined, crossed = design.on_matrices(features, coef, R, v)
    assert_close(swept[:, usable], R @ Z[:, usable], "many gradients")
    assert_close(products, R @ held, "many products")
    assert_close(combined[:, weights > 0], (R + coef @ held.T)[:, weights > 0], "many links")
    assert_close(crossed, (held.T * v) @ held, "many crossed")


@pytest.mark.parametrize("kind", DESIGNS)
@pytest.mark.parametrize(("n", "p"), [(5, 6), (67, 37), (33, 1100), (690, 70)])
@pytest.mark.parametrize("centred_and_scaled", [True, False])
def test_estimates_keep_the_bounds_that_make_screening_safe(kind, n, p, centred_and_scaled):
    rng, options, rounding = np.random.default_rng(0), [centred_and_scaled] * 2, 1e-12
    X, weights = awkward_matrix(rng, n, p), rng.exponential(size=n) * (np.arange(n) % 7 != 0)
    X[0, 4], X[1, 5] = 2.0**14, 2.0**14  # outliers, in a row without weight and in one with
    Z, usable = standardized(X, weights, *options)
    design = probes.Columns(DESIGNS[kind](X), weights, *options, np.zeros(n))
    norm, root_weights = design.statistics()[2], np.sqrt(weights[weights > 0])

    blur, quartic = design.estimate(None, weights, weights)
    assert (quartic >= weights @ Z**4 * (1 - rounding))[usable].all()
    for features in None, rng.permutation(np.flatnonzero(usable))[:300]:
        columns = usable if features is None else features
        for size in 1e-90, 1, 1e90:
            residual, v = size * rng.standard_normal(n) ** 3, size * weights * rng.random(n)
            design.estimate(features, weights * residual, v)
            gradient, curvature = design.results()
            allowed = (blur + rounding) * norm * np.sqrt(weights @ residual**2)
            assert (np.abs(gradient - weights * residual @ Z) <= allowed)[columns].all()
            assert (curvature <= v @ Z**2 * (1 + rounding))[columns].all()
        # Without v the residual is rounded too. In the last, rounding would lose all but one entry.
        spike = np.where(np.arange(n) == weights.argmax(), 1, 1e-5 * np.sign(Z[:, columns][:, 0]))
        for r in (
            weights * rng.standard_normal(n) * 1e-90,
            weights * residual,
            spike * (weights > 0),
        ):
            design.estimate(features, r, None)
            allowed = (blur + rounding) * norm * np.linalg.norm(r[weights > 0] / root_weights)
            assert (np.abs(design.results()[0] - r @ Z) <= allowed)[columns].all()
    assert np.median(blur) < 0.05  # or the bounds would hold and be of no use
