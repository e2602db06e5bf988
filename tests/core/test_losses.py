"""The compiled losses against their definitions in 100-digit arithmetic."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsepath._core import probes

DEFINITIONS = {
    "gaussian": lambda y, z: (y - z) ** 2 / 2,
    "logistic": lambda y, z: (1 + z.exp()).ln() - y * z,
    "poisson": lambda y, z: z.exp() - y * z,
}
RESPONSES = {"gaussian": [-2.5, 0, 7], "logistic": [0, 0.3, 1], "poisson": [0, 0.5, 3, 1e12]}
LINKS = [-45, -3, -1e-3, 0, 0.7, 27.6, 45]


def least_loss(loss, y):
    if loss == "gaussian" or y == 0 or (loss, y) == ("logistic", 1):
        return 0
    return DEFINITIONS[loss](y, (y / (1 - y) if loss == "logistic" else y).ln())


def exact_terms(loss, y, link, move):
    """Derivatives by central differences, the deviance and the remainder, for one row."""
    with localcontext(prec=100):
        y, z, move, h = *map(Decimal, (y, link, move)), Decimal("1e-20")
        below, value, above, moved = (DEFINITIONS[loss](y, z + d) for d in (-h, 0, h, move))
        first, second = (above - below) / (2 * h), (above - 2 * value + below) / h**2
        terms = first, second, 2 * (value - least_loss(loss, y)), moved - value - first * move
        return np.array(terms, dtype=float)


@pytest.mark.parametrize("move", [1e-9, -0.0099, 0.0101, -0.5, 4, -60])  # a series ends at 0.01
def test_each_row_keeps_its_relative_accuracy(loss, move):
    for y in RESPONSES[loss]:
        for link in LINKS:
            row = np.array([[y], [2], [link], [move / 4]], dtype=float)
            found = np.hstack(probes.loss_terms(loss, *row, 4))
            expected = 2 * exact_terms(loss, y, link, move)
            assert_allclose(found, expected, rtol=1e-10, atol=1e-45, err_msg=f"{y=}, {link=}")


def test_rows_are_weighted_and_summed(loss):
    rng = np.random.default_rng(0)
    y, weights = rng.choice(RESPONSES[loss][:3], 37), rng.integers(3, size=37) / 2
    link, move = rng.standard_normal((2, 37))
    rows = weights * np.transpose([exact_terms(loss, *r) for r in zip(y, link, move, strict=True)])
    found = probes.loss_terms(loss, y, weights, link, move, 1)
    assert_allclose(found[:2], rows[:2], rtol=1e-12)
    assert_allclose(found[2:], rows[2:].sum(axis=1), rtol=1e-12)


@pytest.mark.parametrize(("link", "deviance"), [(1e4, 0), (-1e4, 2e4)])
def test_logistic_loss_does_not_overflow(link, deviance):
    one = np.ones(1)
    r, v, found, _ = probes.loss_terms("logistic", one, one, link * one, one, 1)
    assert_allclose([r[0], v[0], found], [-(link < 0), 0, deviance], atol=1e-300)
