"""The layout of docs/architecture.md, held against every import, cimport and #include."""

import ast
import graphlib
import re
from collections import Counter

import pytest

from locations import ROOT, TESTS

PACKAGE = ROOT / "python/sparsepath"
MANUAL = (ROOT / "docs/architecture.md").read_text("utf-8")
PICTURE = re.search(r"```text\n(.*?)```", MANUAL, re.DOTALL)[1]
# From the bottom. A folder may use itself and those of a lower rank.
RANKS = {
    (PACKAGE if indent else ROOT) / name: rank
    for rank, (indent, names) in enumerate(re.findall(r"^( *)(\w.*?)  ", PICTURE, re.M)[::-1])
    for name in names.split(" | ")
}
MOST_MODULES = 20  # in one folder
INTERFACES = {"loss", "penalty", "prior", "design"}

SOURCES = sorted(
    file
    for file in [*ROOT.glob("src/*/**/*"), *PACKAGE.rglob("*")]
    if file.suffix in (".py", ".pyi", ".pyx", ".pxd", ".c", ".h")
)
CYTHON = [file for file in SOURCES if file.suffix in (".pyx", ".pxd") and file.parent != PACKAGE]
COMPILED = {file.stem: file.with_suffix("") for file in CYTHON}


def module_of(file):
    """A .pyx and its .pxd are one module."""
    return file if file.suffix in (".c", ".h") else file.with_suffix("")


def shown(module):
    return module.relative_to(ROOT).as_posix()


def python_imports(text):
    """Also those inside functions, for type checkers, or by name in a string."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Constant) and re.fullmatch(
            r"sparsepath\._[\w.]+", str(node.value)
        ):
            yield node.value


def cython_imports(text):
    yield from re.findall(r"^ *c?import ([\w.]+)", text, re.MULTILINE)
    for module, names in re.findall(r"^ *from (\S+) c?import (\([^)]*\)|.*)", text, re.MULTILINE):
        yield from (f"{module}.{name}" for name in re.findall(r"\w+", names))


def locate(name, *, compiled):
    """The module of a dotted name. Python sees the core only through its stubs."""
    parts = name.split(".")[1:]
    if compiled and parts[:1] == ["_core"]:
        return COMPILED[parts[1]]
    while parts and not any(PACKAGE.joinpath(*parts).parent.glob(f"{parts[-1]}.p[xy]*")):
        if PACKAGE.joinpath(*parts).is_dir():
            raise LookupError(f"{name} has no source or stub")
        parts.pop()
    return PACKAGE.joinpath(*parts or ["__init__"])


def used_by(file):
    text = file.read_text("utf-8")
    if file.suffix in (".c", ".h"):
        return {(file.parent / name).resolve() for name in re.findall(r'#include "(.+)"', text)}
    compiled = file.suffix in (".pyx", ".pxd")
    names = cython_imports(text) if compiled else python_imports(text)
    headers = re.findall(r'extern from "(\w+/.+)"', text)
    return {ROOT / "src" / header for header in headers} | {
        locate(name, compiled=compiled) for name in names if name.split(".")[0] == "sparsepath"
    }


EDGES = sorted({(module_of(file), used) for file in SOURCES for used in used_by(file)})


def test_every_kind_of_import_is_seen():
    found = {(shown(user), shown(used)) for user, used in EDGES}
    assert found >= {
        ("src/path/driver", "src/solver/descent"),  # in the .pxd
        ("src/path/driver", "src/path/curved"),  # in the .pyx
        ("src/entry/scoring", "src/trend/trend_scorer"),  # a plain import
        ("src/ode/ode", "src/ode/ode.h"),
        ("src/simd/kernels.c", "src/simd/columns.h"),
        ("src/cython_api/cython_api", "python/sparsepath/__init__"),
        ("python/sparsepath/__init__", "python/sparsepath/_regression/estimators"),
        ("python/sparsepath/_results/path", "python/sparsepath/_results/plots"),
        ("python/sparsepath/_problem/points", "python/sparsepath/_core/api"),  # for type checkers
    }
    hidden = "def f():\n    import a\n    return load('sparsepath._b')"
    assert set(python_imports(hidden)) == {"a", "sparsepath._b"}


def test_every_file_is_in_a_layer():
    assert {file.parent for file in SOURCES} == set(RANKS)


def test_the_files_that_the_page_names_exist():
    names = re.findall(r"`(\w+/[\w/.]*)`", MANUAL)
    assert "src/path/driver.pyx" in names
    assert [
        name for name in names if not ((ROOT / name).exists() or (PACKAGE / name).exists())
    ] == []


def test_a_folder_uses_only_those_below_it():
    assert [
        f"{shown(user)} uses {shown(used)}"
        for user, used in EDGES
        if user.parent != used.parent and RANKS[used.parent] >= RANKS[user.parent]
    ] == []


def test_there_is_no_cycle():
    graph = graphlib.TopologicalSorter()
    for user, used in EDGES:
        graph.add(shown(user), shown(used))
    order = list(graph.static_order())  # or a CycleError that lists the modules
    assert order[-1] == "src/cython_api/cython_api"


def test_the_solver_knows_no_particular_loss_penalty_or_design():
    assert [
        f"{shown(user)} uses {shown(used)}"
        for user, used in EDGES
        if user.parent.name in ("solver", "blocks", "path", "evidence")
        and used.parent.name in ("losses", "penalties", "designs")
        and used.name not in INTERFACES
    ] == []


def test_no_folder_is_crowded():
    modules = {module_of(file) for file in [*SOURCES, *TESTS.rglob("*.py")]}
    sizes = Counter(shown(module.parent) for module in modules)
    assert {folder: size for folder, size in sizes.items() if size > MOST_MODULES} == {}


def test_compiled_modules_have_distinct_names():
    assert set(COMPILED.values()) == {module_of(file) for file in CYTHON}


@pytest.mark.parametrize("part", ["working", "point", "tols"])
def test_a_part_of_the_state_is_changed_only_by_its_own_methods(part):
    """Its arrays are const, so the compiler guards those unless somebody casts them."""
    assignment = rf"^[^=#(\n]*\.{part}\.\w+(, [^=(\n]+)? [-+*/]?= "
    cast = rf"<(double|char|WorkingColumn|Column)\*>[\w.]*\.{part}\."
    writes = re.compile(f"{assignment}|{cast}", re.MULTILINE)
    assert writes.search(f"    self.{part}.a, b = 1, 2")
    assert writes.search(f"    f(<double*>state.{part}.a)")
    assert [file.name for file in CYTHON if writes.search(file.read_text("utf-8"))] == []


def test_only_a_path_reads_its_own_fields():
    reads = re.compile(r"(?<!\bself)\._(points|training)\b")
    assert [file.name for file in SOURCES if reads.search(file.read_text("utf-8"))] == ["path.py"]
