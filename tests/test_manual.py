"""The manual: its examples run, and its tables, citations and links agree with what they name."""

import ast
import doctest
import inspect
import pkgutil
import re
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sm_recurrent as smr

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
MODULES = [found.name for found in pkgutil.walk_packages(smr.__path__, "sm_recurrent.")]
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def test_public_names_are_documented_and_in_the_manual():
    api = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in smr.__all__:
        assert inspect.getdoc(getattr(smr, name))
        assert f"sm_recurrent.{name}" in api


def run_examples(tests):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    failed = sum(runner.run(test, out=report.append).failed for test in tests)
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
    assert not failed, "".join(report)


def test_docstring_examples_run(trial):
    model = smr.DVineModel.from_formula(
        "Surv(gap, event) ~ trt", trial, groups="id", families=["clayton", "gumbel"]
    )
    names = {"smr": smr, "np": np, "pd": pd, "data": trial, "model": model, "res": model.fit()}
    finder = doctest.DocTestFinder()
    tests = [test for name in MODULES for test in finder.find(import_module(name), globs=names)]
    assert sum(len(test.examples) for test in tests) > 40
    run_examples(tests)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_manual_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```pycon\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    names = {}  # each page imports what it uses
    run_examples(
        [doctest.DocTestParser().get_doctest("\n".join(blocks), names, page.name, None, 0)]
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_python_escapes_that_test(page):
    kinds = set(re.findall(r"^```(\S+)", page.read_text("utf-8"), re.M))
    assert kinds <= {"pycon", "console", "{toctree}", "{eval-rst}"}


@pytest.mark.parametrize(
    ("letter", "model"),
    [("D", smr.DVineModel), ("A", smr.ArchimedeanModel), ("T", smr.TwoStageModel)],
)
def test_the_table_of_options_has_every_argument_and_its_default(letter, model):
    page = (DOCS / "options.md").read_text("utf-8")
    rows = re.findall(r"^\| `(\w+)` \| ([DAT ]+) \| .* \| (.*) \|$", page, re.M)
    defaults = {name: default for name, models, default in rows if letter in models}
    arguments = inspect.signature(model).parameters
    assert set(defaults) == set(arguments) - {"endog", "exog", "others"}
    for name, shown in defaults.items():
        if isinstance(arguments[name].default, str):
            assert shown.startswith(f'`"{arguments[name].default}"`')


def test_every_cited_work_is_among_the_references():
    references = (DOCS / "references.md").read_text("utf-8")
    entries = re.findall(r"^- (.*?) \((\d{4})\)", references, re.M)
    listed = {(name, year) for authors, year in entries for name in re.findall(r"\w+", authors)}
    text = " ".join(page.read_text("utf-8") for page in PAGES if page.name != "references.md")
    cited = set(re.findall(r"([A-Z]\w+)'?(?: et al\.)?(?:,\s|\s\()((?:19|20)\d\d)[);]", text))
    assert len(cited) > 30
    assert cited <= listed


def test_the_readme_links_to_what_exists():
    """Sphinx checks the links of the other pages."""
    links = re.findall(r'[("](docs/[\w/.]+)(?:#([\w-]+))?[)"]', PAGES[0].read_text("utf-8"))
    assert len(links) > 20
    for path, anchor in links:
        assert (ROOT / path).is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / path).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"\W+", "-", heading.lower()) for heading in headings]


def strings(node):
    """The text of the source's strings, but not of its docstrings."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from strings(child)


def test_each_troubleshooting_key_is_in_a_message():
    files = Path(smr.__file__).parent.rglob("*.py")
    source = "\n".join(s for file in files for s in strings(ast.parse(file.read_text("utf-8"))))
    page = (DOCS / "troubleshooting.md").read_text("utf-8")
    cells = [re.sub(r"\(warning.*?\)", "", cell) for cell in re.findall(r"(?m)^\| (`.*?) \|", page)]
    keys = [key for cell in cells for key in re.findall("`(.*?)`", cell)]
    assert len(keys) > 25
    assert [key for key in keys if key not in source] == []
