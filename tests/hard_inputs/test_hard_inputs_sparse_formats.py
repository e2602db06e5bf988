"""A malformed sparse matrix is refused before SciPy or the core follows its indices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import sparsepath as sp
from problems import simulate

X, Y = simulate(n=8, p=8)
FORMATS = ["csr", "csc", "bsr", "coo", "lil", "dok", "dia"]


def changed(form, name, change):
    matrix = sparse.coo_array(X).asformat(form)
    setattr(matrix, name, change(getattr(matrix, name)))
    return matrix


def with_entry(form, put):
    matrix = sparse.coo_array(X).asformat(form)
    put(matrix)
    return matrix


FAULTS = {
    **{
        f"{form}-{fault}": (changed, form, name, change)
        for form in ("csr", "csc", "bsr")
        for fault, name, change in [
            ("from-1", "indices", lambda i: i + 1),
            ("negative", "indices", lambda i: i - 1),
            ("floats", "indices", lambda i: i + 0.5),
            ("long", "indptr", lambda i: 2 * i),
            ("short", "indptr", lambda i: i[:-1]),
            ("shifted", "indptr", lambda i: i + 1),
            ("falling", "indptr", lambda i: np.r_[0, i[-1] + 1, i[2:]]),
            ("data", "data", lambda data: data[:-1]),
        ]
    },
    "coo-rows": (changed, "coo", "row", lambda i: i + 1),
    "coo-columns": (changed, "coo", "col", lambda i: i - 1),
    "coo-data": (changed, "coo", "data", lambda data: data[1:]),
    "lil-columns": (with_entry, "lil", lambda m: m.rows[3].__setitem__(-1, 10**6)),
    "lil-data": (with_entry, "lil", lambda m: m.data[3].append(1.0)),
    "dok-key": (with_entry, "dok", lambda m: m._dict.update({(8, 0): 1})),
    "dia-offsets": (changed, "dia", "offsets", lambda k: np.r_[k, 20]),
}
ENTRIES = {
    "fit_path": lambda bad: sp.fit_path(bad, Y),
    "cross_validate": lambda bad: sp.cross_validate(bad, Y, cv=2),
    "predict": lambda bad: sp.fit(X, Y, rho=0.1).predict(bad),
    "additive": lambda bad: sp.additive_trend_filter(bad, Y),
    "V": lambda bad: sp.fit_generalized_path(None, Y, bad),
    "W": lambda bad: sp.fit_generalized_path(None, Y, W=bad),
    "regressor": lambda bad: sp.SparseRegressor().fit(bad, Y),
    "classifier": lambda bad: sp.SparseClassifier(rho=0.1).fit(X, Y > 0).predict(bad),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_every_entry_point_refuses_it(fault):
    make, *arguments = FAULTS[fault]
    for entry in ENTRIES.values():
        with pytest.raises(ValueError, match=r"[XVW] is not a well-formed sparse matrix"):
            entry(make(*arguments))


def test_indices_from_one_are_recognized():
    good = sparse.csr_array(X)
    with pytest.raises(ValueError, match=r"0 to 7, but one is 8; .*subtract 1"):
        sp.fit_path(sparse.csr_matrix((good.data, good.indices + 1, good.indptr), X.shape), Y)


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("values", [X * (X > 0), 0 * X], ids=["some", "none"])
def test_every_sound_format_is_accepted(form, values):
    found = sp.fit(sparse.coo_matrix(values).asformat(form), Y, rho=0.1).coef
    assert_allclose(found, sp.fit(values, Y, rho=0.1).coef, atol=1e-9)
