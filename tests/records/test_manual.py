"""The pages on records: their examples run, and their keys are the messages' own words."""

import ast
import doctest
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sm_recurrent as smr

DOCS = Path(__file__).parents[2] / "docs"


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
    assert len(keys) > 100
    assert [key for key in keys if key not in source] == []


@pytest.mark.parametrize("page", ["records.md", "troubleshooting.md"])
def test_the_examples_run(page):
    blocks = re.findall(r"(?s)```pycon\n(.*?)```", (DOCS / page).read_text("utf-8"))
    names = {"smr": smr, "np": np, "pd": pd}
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), names, page, page, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed
