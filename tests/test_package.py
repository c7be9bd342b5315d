"""The package as a whole: its layers, and what importing it loads."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import sm_recurrent as smr

PACKAGE = Path(smr.__file__).parent
LAYERS = (
    "core display records copulas margins likelihood estimation prediction inference means checks "
    "report search terminal stages storage models datasets"
)


def imports_between_folders():
    """Each folder with each that it imports. Names that serve only as annotations do not count."""
    edges = set()
    for path in PACKAGE.glob("*/**/*.py"):
        for statement in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING":
                continue
            edges |= {
                (path.relative_to(PACKAGE).parts[0], node.module.split(".")[1])
                for node in ast.walk(statement)
                if isinstance(node, ast.ImportFrom) and node.module.startswith("sm_recurrent.")
            }
    return edges


def test_imports_point_one_way():
    rank = {layer: i for i, layer in enumerate(LAYERS.split())}
    edges = imports_between_folders()
    assert not {(user, used) for user, used in edges if rank[used] > rank[user]}
    assert ("estimation", "copulas") in edges
    assert not edges & {(user, "records") for user in ("copulas", "margins", "likelihood")}


@pytest.mark.parametrize("part", ["terminal", "stages"])
def test_only_building_and_saving_a_model_know_its_root_and_its_stage(part):
    users = {user for user, used in imports_between_folders() if used == part}
    assert users == {part, "models", "storage"}


def test_import_loads_no_extra():
    code = "import sys, sm_recurrent; print({'matplotlib', 'pooch'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
