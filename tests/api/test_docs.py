"""The manual: its Python blocks run, page by page, as a reader would paste them."""

import re
import runpy
import sys
from types import ModuleType

import pytest

from locations import DATA, ROOT

pytestmark = pytest.mark.unsanitized("slow")

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(
    r"(?P<excuse><!-- not run: .+ -->\n+)?^```python\n(?P<code>(?s:.*?))^```$", re.MULTILINE
)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
@pytest.mark.usefixtures("pyplot")
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = ModuleType("page")  # a real module, so that classes defined in it can be pickled
    monkeypatch.setitem(sys.modules, "page", module)
    text = page.read_text("utf-8")
    for block in BLOCK.finditer(text):
        above = "\n" * text.count("\n", 0, block.start("code"))  # tracebacks get the page's lines
        code = compile(above + block["code"], page, "exec")
        if not block["excuse"]:
            exec(code, vars(module))


@pytest.mark.parametrize(
    ("script", "pictures", "printed"),
    [
        ("log_jump", 1, "rho = 0.219055"),
        ("nine_penalties", 2, "saheart, MCP"),
        ("fit_and_error", 2, "prostate, Power(eta=1.0): least test MSE 0.45"),
        ("additive", 2, "status='complete'"),
    ],
)
def test_examples_of_the_paper(script, pictures, printed, pyplot, read_data, monkeypatch, capsys):
    arguments = [script]
    if script != "log_jump":
        read_data("prostate.csv"), read_data("saheart.csv")  # skips if they are absent
        arguments.append(str(DATA))
    monkeypatch.setattr(sys, "argv", arguments)
    monkeypatch.setattr(pyplot, "show", lambda: None)
    monkeypatch.syspath_prepend(ROOT / "examples/paper")
    runpy.run_path(str(ROOT / f"examples/paper/{script}.py"))
    assert printed in capsys.readouterr().out
    assert len(pyplot.get_fignums()) == pictures
