"""The troubleshooting page's keys are the messages' own words."""

import ast
import re
from pathlib import Path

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
    assert len(keys) > 25
    assert [key for key in keys if key not in source] == []
