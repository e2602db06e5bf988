"""Saved paths: they come back whole, old files load, and bad files are named for what they are."""

import io
import json
import os
import pickle
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparsepath as sp
from problems import Squares
from saved_paths import FITS, FOLDER, X, Y, answers, file_of, labels

pytestmark = pytest.mark.filterwarnings("ignore:.*beyond the path's end:sparsepath.PathWarning")

SAMPLE = FOLDER / "v1-gaussian.npz"


def saved(path):
    stream = io.BytesIO()
    path.save(stream)
    stream.seek(0)
    return stream


def altered(name, **changes):
    """A well-formed copy of a saved file with other entries; None drops one."""
    with np.load(file_of(name)) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes())
    for key, change in changes.items():
        part = arrays if key in arrays else header
        part[key] = change(part[key]) if callable(change) else change
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    stream = io.BytesIO()
    np.savez(stream, **{key: array for key, array in arrays.items() if array is not None})
    stream.seek(0)
    return stream


def spoil(array):
    return np.append(array.flat[:-1], np.nan).reshape(array.shape)


@pytest.mark.parametrize("name", FITS)
def test_every_kind_comes_back_whole(name, tmp_path):
    path = FITS[name]()
    path.save(tmp_path / "path")
    assert [file.name for file in tmp_path.iterdir()] == ["path"]
    loaded = sp.load(tmp_path / "path")
    for copy in loaded, sp.load(saved(loaded)), pickle.loads(pickle.dumps(loaded)):
        assert (repr(copy), copy.stats, copy.events) == (repr(path), path.stats, path.events)
        assert labels(copy) == labels(path)
        assert answers(name, copy) == answers(name, path)
        assert copy.select().summary() == path.select().summary()


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": sp.ContinuousLog()},
        {"penalty": "ridge"},
        {"max_active": 0},
        {"loss": "gamma"},
        {"loss": "probit"},
    ],
    ids=str,
)
def test_the_other_options_come_back(options):
    path = sp.fit_path(X, 1 / (1 + np.exp(Y)), **options)
    loaded = sp.load(saved(path))
    assert_array_equal(loaded.eta, path.eta)
    assert_array_equal(loaded.predict(X), path.predict(X))
    assert loaded.select().summary() == path.select().summary()


@pytest.mark.parametrize("name", FITS)
def test_every_version_always_loads(name):
    path = sp.load(file_of(name))
    record = json.loads(file_of(name).with_suffix(".json").read_text())
    assert labels(path) == record["labels"]
    for key, values in answers(name, path).items():
        assert_allclose(values, record["answers"][key], rtol=1e-6, atol=1e-7, err_msg=key)


@pytest.mark.parametrize("name", FITS)
def test_a_file_has_the_earliest_version_that_can_hold_it(name):
    with np.load(saved(FITS[name]())) as archive:
        assert f"v{json.loads(archive['header'].tobytes())['version']}" in file_of(name).name


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("multinomial", {"outputs": 4}),
        ("multinomial", {"outputs": None}),
        ("multinomial", {"y": lambda y: 2 * y}),
        ("multinomial", {"X": lambda X: X[:, 1:]}),
        ("responses", {"loss": "poisson"}),
        ("responses", {"intercept": lambda b: b[:, 0]}),
        ("bounds", {"bounds": lambda bounds: -bounds}),
        ("bounds", {"l1_ratio": 1.5}),
        ("bounds", {"penalty": "log"}),
        ("strata", {"y": lambda y: y + np.array([0, 0, 0, 1])}),
        ("strata", {"y": lambda y: y + np.array([0, 0, 100, 0])}),
        ("strata", {"ties": "exact"}),
        ("tweedie", {"power": 2.5}),
    ],
)
def test_damage_to_what_version_2_adds_is_found(name, change):
    with pytest.raises(ValueError, match="damaged"):
        sp.load(altered(name, **change))


def test_saved_runners_up_always_load():
    """Column 5 is a copy of column 0, which is true."""
    path = sp.load(FOLDER / "v1-runners-up.npz")
    assert path.coef[:, [5]].nnz == 0
    assert_allclose(path.posterior().inclusion[[0, 5]], 0.5, atol=0.1)


@pytest.mark.parametrize(
    "change",
    [
        {"runners_up_X": spoil},
        {"runners_up_X": lambda X: X[1:]},
        {"runners_up_X": lambda X: np.c_[X, X]},
        {"runners_up_columns": lambda columns: 0 * columns},
        {"runners_up_columns": lambda columns: columns + 100},
        {"runners_up_factors": lambda factors: factors * np.inf},
        {"runners_up_positive": None},
    ],
)
def test_inconsistent_runners_up_are_refused(change):
    with pytest.raises(ValueError, match="damaged"):
        sp.load(altered("runners-up", **change))


def test_the_other_byte_order_loads():
    def swap(array):
        return array.astype(array.dtype.newbyteorder())

    path = sp.load(altered("gaussian", X=swap, y=swap, coef_columns=swap, coef_values=swap))
    assert answers("gaussian", path) == answers("gaussian", sp.load(SAMPLE))


def test_a_compressed_copy_and_a_pipe_load():
    with np.load(SAMPLE) as archive:
        np.savez_compressed(stream := io.BytesIO(), **archive)
    stream.seek(0)
    pipe = SimpleNamespace(read=io.BytesIO(SAMPLE.read_bytes()).read)
    for file in stream, pipe:
        assert answers("gaussian", sp.load(file)) == answers("gaussian", sp.load(SAMPLE))


def test_every_truncation_is_refused():
    content = SAMPLE.read_bytes()
    for size in range(4, len(content), 7):
        with pytest.raises(ValueError, match="the file is truncated or damaged"):
            sp.load(io.BytesIO(content[:size]))


def test_a_flipped_bit_is_refused_or_harmless():
    content, outcomes = SAMPLE.read_bytes(), set()
    original = pickle.dumps(sp.load(SAMPLE))
    for place in range(0, len(content), 61):
        damaged = bytearray(content)
        damaged[place] ^= 1 << place % 8
        try:
            outcomes.add(pickle.dumps(sp.load(io.BytesIO(damaged))) == original)
        except ValueError as error:
            outcomes.add(str(error).partition(":")[0])
    foreign = "the file is not a path written by Path.save"
    assert outcomes == {True, "the file is truncated or damaged", foreign}


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda stream: None, "empty"),
        (lambda stream: stream.write(b"rho,coef\n1,0\n"), "no .npz file"),
        (lambda stream: pickle.dump(sp.fit_path(X, Y), stream), "no .npz file"),
        (lambda stream: np.savez(stream, X=X), "an archive of something else"),
        (lambda stream: np.savez(stream, header=X), "an archive of something else"),
    ],
)
def test_foreign_files_are_refused(tmp_path, write, cause):
    with (tmp_path / "other.npz").open("wb") as stream:
        write(stream)
    with pytest.raises(ValueError, match=f"other.npz is not a path .* it is {cause}"):
        sp.load(tmp_path / "other.npz")


@pytest.mark.parametrize(
    "change", [{"version": 4}, {"kind": "grouped"}, {"loss": "huber"}, {"penalty": "slope"}]
)
def test_newer_files_ask_for_an_upgrade(change):
    with pytest.raises(ValueError, match=f"{next(iter(change))} .*; upgrade sparsepath"):
        sp.load(altered("gaussian", **change))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("gaussian", {"y": None}),
        ("gaussian", {"y": lambda y: y[1:]}),
        ("gaussian", {"y": lambda y: y.astype(object)}),  # which would need pickle
        ("gaussian", {"X": lambda X: X[:, 1:]}),
        ("gaussian", {"coef_columns": lambda columns: columns + 1}),
        ("gaussian", {"coef_starts": lambda starts: 2 * starts}),
        ("gaussian", {"coef_values": lambda values: np.nan * values}),
        ("gaussian", {"events": lambda events: events + 5}),
        ("gaussian", {"rho": np.flip}),
        ("gaussian", {"penalty_eta": 3.0}),
        ("gaussian", {"tol": "small"}),
        ("poisson", {"X_rows": lambda rows: rows + 30}),
        ("generalized", {"transform": lambda transform: transform[1:]}),
        ("additive", {"edges": lambda edges: edges[1:]}),
        ("trend", {"x_of_row": lambda rows: rows + 1}),
        ("trend", {"degree": 2}),
        ("cox", {"y": lambda y: y[:, 0]}),
        ("counts", {"dispersion": -1.0}),
        ("graphical", {"variables": ["a", "b"]}),
        ("gaussian", {"loss": "graphical"}),
        *(("gaussian", {name: spoil}) for name in ("deviance", "eta", "X", "center", "scale")),
        ("gaussian", {"deviance": np.negative}),
        ("gaussian", {"eta": lambda eta: eta / 2}),
        ("gaussian", {"scale": lambda scale: 0 * scale}),
        ("gaussian", {"null_deviance": np.nan}),
        ("gaussian", {"n_penalized": 1}),
        ("gaussian", {"n_features": 4 * 10**10}),
        ("eta", {"eta": lambda eta: eta + 1}),
        ("logistic", {"y": lambda y: 2 * y}),
        ("poisson", {"y": np.negative}),
        ("poisson", {"X_values": spoil}),
        ("graphical", {"constant": np.inf}),
        ("graphical", {"n_samples": -1.0}),
        ("trend", {"calendar": {"dtype": "object", "origin": 0, "step": 1, "zone": ""}}),
    ],
)
def test_inconsistent_files_are_refused(name, change):
    assert sp.load(altered(name)).status
    with pytest.raises(ValueError, match="truncated or damaged"):
        sp.load(altered(name, **change))


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch, error):
    def fail(descriptor):
        raise error

    (tmp_path / "path.npz").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(error):
        sp.load(SAMPLE).save(tmp_path / "path.npz")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("path.npz", b"old")]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_replacing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "private.npz", tmp_path / "latest.npz"
    target.touch(0o600)
    link.symlink_to(target)
    sp.load(SAMPLE).save(link)
    assert link.is_symlink()
    assert (target.stat().st_mode & 0o777, sp.load(target).status) == (0o600, "max_active")


def test_code_of_the_user_is_refused():
    class Bowl(sp.SmoothFunction):
        def value(self, beta):
            return np.sum((beta - 1) ** 2) / 2

        def gradient(self, beta):
            return beta - 1

        def hessian(self, beta, rows, columns):
            return np.equal.outer(rows, columns).astype(float)

    stream = io.BytesIO()
    with pytest.raises(ValueError, match=r"cannot hold the loss .*Squares"):
        sp.fit_path(X, Y, loss=Squares()).save(stream)
    with pytest.raises(ValueError, match="cannot hold your own function"):
        sp.fit_smooth_path(Bowl(), 2).save(stream)
    assert stream.getvalue() == b""


def test_what_cannot_be_saved_is_refused(tmp_path):
    class Mine(sp.Power):
        pass

    with pytest.raises(ValueError, match=r"the penalty .*Mine\(eta=0.5\); pickle the path"):
        sp.fit_path(X, Y, penalty=Mine(0.5)).save(tmp_path / "path.npz")
    with pytest.raises(ValueError, match="cannot hold the labels"):
        sp.fit_path(X, [Decimal(i % 2) for i in range(30)], loss="logistic").save(tmp_path / "a")
    path = sp.load(SAMPLE)
    with pytest.raises(ValueError, match="not a regular file"):
        path.save(tmp_path)
    with pytest.raises(FileNotFoundError, match="there is no folder"):
        path.save(tmp_path / "absent/path.npz")
    with pytest.raises(TypeError, match="binary mode"):
        path.save(io.StringIO())
    assert list(tmp_path.iterdir()) == []
