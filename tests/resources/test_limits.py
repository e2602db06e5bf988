"""What is past a stated limit is refused at once, and what is within it works in pieces."""

import re
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparsepath as sp
from locations import TESTS
from sparsepath._generalized import blocks, results

EXPECTED = [
    *["limit is 5,000 coefficients, but there are 20,000; .* trend_filter"] * 2,
    "limit is 100,000,000 .* 200,000 x 4,000",
    "linearly independent, but V has 200,000",
    "limit is 5,000 bins in all, but there are 15,000",
    "400 coefficients .* 200 rows",
    "limit is 5,000 bins in all, but there are 20,000",
    "limit is 3,000 variables",
    "no .npz file",
    *["an archive of something else"] * 2,
    *[r"does not hold the shape \(40000000000,\)"] * 3,
]


@pytest.mark.unsanitized("limits the address space")
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_refusals_need_next_to_no_memory(tmp_path):
    command = [sys.executable, TESTS / "support/capped_calls.py", tmp_path]
    lines = subprocess.check_output(command, text=True).splitlines()
    for line, expected in zip(lines, EXPECTED, strict=True):
        assert re.match(f"ValueError.*{expected}", line)


def test_the_values_of_a_whole_trend_path_have_a_limit(monkeypatch):
    monkeypatch.setattr(results, "MOST_DENSE_ENTRIES", 1000)
    path = sp.trend_filter(np.sin(np.arange(100)))
    with pytest.raises(ValueError, match=r"limit is 1,000; use at\(rho\)"):
        path.to_frame()
    assert path.at(path.rho[5]).coef.shape == (100,)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("shape", [(500, 450), (450, 450), (400, 500)])
def test_the_factorization_in_pieces(monkeypatch, shape, full):
    monkeypatch.setattr(blocks, "_SMALL", 0)
    A = np.random.default_rng(0).standard_normal(shape)
    Q, R = blocks.qr(A, full=full)
    assert Q.shape == (shape[0], shape[0] if full else min(shape))
    assert_allclose(blocks.multiply(Q.T, Q), np.eye(Q.shape[1]), atol=1e-13)
    assert_allclose(Q[:, : len(R)] @ R, A, atol=1e-12)
    assert not np.tril(R, -1).any()
