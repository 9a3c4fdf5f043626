"""Imports point one way, and in the form that code digests can follow."""

import ast
import subprocess
import sys

import pytest

from permpipe.code_digest import PACKAGE, imports
from permpipe.workflow.analyses import METHODS

# Each may import its own part of the package, and the parts in later entries.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"terminal"},
    {"workflow"},
    {"report"},
    {"methods"},
    {"preprocess"},
    {"formats", "multiplicity", "plots", "resampling"},
    {"kernels"},
    {"code_digest", "cores", "errors", "levels", "__init__"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def imported(tree):
    """Every import statement but those for type checkers alone."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            yield node
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            yield from imported(node)


def test_imports_point_one_way():
    wrong = []
    for path in FILES:
        own = path.parts[0].removesuffix(".py")
        module = ".".join(("permpipe", *path.with_suffix("").parts)).removesuffix(".__init__")
        for node in imported(ast.parse((PACKAGE / path).read_text())):
            names = (
                [node.module or ""]
                if isinstance(node, ast.ImportFrom)
                else [x.name for x in node.names]
            )
            for top, part in ([*name.split("."), "__init__"][:2] for name in names):
                backwards = top == "permpipe" and part != own and DEPTH[part] <= DEPTH[own]
                followed = any(x.startswith(names[0]) for x in imports(module))
                unfollowed = getattr(node, "level", 0) or (top == "permpipe" and not followed)
                if backwards or unfollowed or (own, top) == ("kernels", "pandas"):
                    wrong.append(f"{path}: {ast.unparse(node)}")
    assert wrong == []


@pytest.mark.parametrize("method", METHODS)
def test_a_method_has_its_four_parts(method):
    for folder in ("methods", "kernels", "workflow/analyses", "report/sections"):
        assert list((PACKAGE / folder).glob(f"{method}*")), folder


def test_planning_loads_no_numerics():
    code = (
        "import sys, pathlib, permpipe.cli as c; c._planner(pathlib.Path('config'), "
        "pathlib.Path('none'));print(*sorted({'numpy', 'pandas', 'numba', 'snakemake'} & "
        "set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=PACKAGE.parent, capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == ""
