"""Programs written against a release keep working, and what they pickled keeps its answers."""

import io
import json
import pickle
import re
import subprocess
import sys
import typing

import joblib
import numpy as np
import pytest

import sparsepath as sp
from releases import FOLDER, HEADER, NAMES, OBJECTS, PATHS, describe, exported_functions, observe

pytestmark = pytest.mark.filterwarnings("ignore:.*beyond the path's end:sparsepath.PathWarning")

RELEASES = sorted(FOLDER.iterdir())
PICKLES = sorted(FOLDER.glob("*/pickles/*"))
SIGNATURES = [
    pytest.param(name, recorded, id=f"{release.name}-{name}")
    for release in RELEASES
    for name, recorded in json.loads((release / "signatures.json").read_text()).items()
]
POSITIONAL = "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"


def file_id(file):
    return f"{file.parents[1].name}-{file.name}"


def accepts_old_calls(new, old):
    """Parameters keep their places and defaults. One may be added, or gain a default."""
    found = {name: (kind, default) for name, kind, default in new}
    kept = all(
        name in found and found[name][0] == kind and default in (None, found[name][1])
        for name, kind, default in old
    )
    before, after = ([p[0] for p in each if p[1] in POSITIONAL] for each in (old, new))
    added = found.keys() - {p[0] for p in old}
    optional = all(found[name][1] is not None for name in added)
    return kept and optional and after[: len(before)] == before


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, d=0, *, e=0, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda a, b=3, *, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_a_change_that_breaks_a_call_is_noticed(new, accepted):
    old = describe(lambda a, b=1, *, c=2: 0)["parameters"]
    assert accepts_old_calls(describe(new)["parameters"], old) == accepted


@pytest.mark.parametrize(("name", "recorded"), SIGNATURES)
def test_a_public_name_keeps_its_signature(name, recorded):
    assert name in NAMES
    found = describe(getattr(sp, name))
    if "parameters" in recorded:
        assert accepts_old_calls(found["parameters"], recorded["parameters"])
        return
    assert set(found["bases"]) >= set(recorded["bases"])
    assert set(found["abstract"]) <= set(recorded["abstract"])
    for member, parameters in recorded["members"].items():
        now = found["members"][member]
        assert now is None if parameters is None else accepts_old_calls(now, parameters), member


def declarations(header):
    """Each function and the block of types, without comments and layout."""
    code = re.sub(r"#.*", "", header.read_text())
    return {"".join(part.split()) for part in re.split(r"^(?=cdef )", code, flags=re.MULTILINE)}


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_compiled_clients_still_build_and_import(release):
    assert declarations(release / HEADER.name) <= declarations(HEADER)
    recorded = json.loads((release / "exports.json").read_text())
    assert recorded.items() <= exported_functions().items()


def assert_keeps(found, recorded, where):
    """Numbers agree to the solver's tolerance. A dict may have gained entries."""
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            assert_keeps(found[key], value, f"{where}.{key}")
    elif isinstance(recorded, list):
        for item, value in zip(found, recorded, strict=True):
            assert_keeps(item, value, where)
    elif isinstance(recorded, float):
        assert found == pytest.approx(recorded, rel=1e-6, abs=1e-7, nan_ok=True), where
    else:
        assert found == recorded, where


def unpickle(file):
    return joblib.load(file) if file.suffix == ".joblib" else pickle.loads(file.read_bytes())


@pytest.mark.parametrize("file", PICKLES, ids=file_id)
def test_a_pickle_keeps_its_answers(file):
    recorded = json.loads((file.parents[1] / "answers.json").read_text())[file.stem]
    value = unpickle(file)
    for copy in pickle.loads(pickle.dumps(value)), value:
        assert [name for name in recorded["attributes"] if not hasattr(copy, name)] == []
        assert_keeps(observe(file.stem, copy), recorded["observed"], file.stem)


@pytest.mark.parametrize("file", [f for f in PICKLES if f.name.startswith("used-")], ids=file_id)
def test_a_pickled_path_selects_and_saves_as_a_new_one(file):
    kind = file.stem.partition("-")[2]
    path, expected = unpickle(file), PATHS[kind]().select()
    copies = [path]
    if kind not in ("own-loss", "own-penalty", "smooth"):
        path.save(stream := io.BytesIO())
        copies.append(sp.load(io.BytesIO(stream.getvalue())))
    for copy in copies:
        np.testing.assert_allclose(copy.select().coef, expected.coef, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", ["fit-trend", "path-additive", "classifier"])
def test_a_pickle_loads_before_anything_is_imported(name):
    script = "import pickle, sys; print(repr(pickle.load(sys.stdin.buffer)))"
    for release in RELEASES:
        file = release / f"pickles/{name}.pickle"
        shown = subprocess.check_output([sys.executable, "-c", script], input=file.read_bytes())
        assert shown.decode().strip() == repr(unpickle(file))


@pytest.mark.parametrize("name", OBJECTS)
def test_what_is_public_pickles_under_its_public_name(name):
    named = {}

    class Listener(pickle.Unpickler):
        def find_class(self, module, name):
            named[module, name] = super().find_class(module, name)
            return named[module, name]

    value = OBJECTS[name]()
    Listener(io.BytesIO(pickle.dumps(value))).load()
    public = [getattr(sp, name) for name in NAMES]
    assert {module for (module, _), found in named.items() if found in public} == {"sparsepath"}
    assert isinstance(value, list | dict) or type(value) in public


def test_annotations_of_public_classes_still_resolve():
    assert typing.get_type_hints(sp.CrossValidation)["fit_min"] is sp.Fit
    assert typing.get_type_hints(sp.TrendFit)["degree"] is int
    assert typing.get_args(typing.get_type_hints(sp.Event)["kind"])[0] == "enter"


def test_nothing_else_looks_public():
    assert {name for name in dir(sp) if name[0] != "_"} == {*NAMES, "cython_api"}
    assert [name for name in dir(sp.cython_api) if name[0] != "_"] == []
