"""The package keeps to the layout of docs/architecture.md."""

import ast
import inspect
import re
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

import permpipe
from permpipe.code_digest import PACKAGE, imports
from permpipe.methods import METHODS, analysis_class
from permpipe.methods.permutation.statistics import STATISTICS

# Each may import its own part of the package, and the parts in later entries.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"interview"},
    {"init", "terminal"},
    {"workflow"},
    {"methods"},
    {"report"},
    {"design"},
    {"data"},
    {"multiplicity"},
    {"formats"},
    {"engine"},
    {"result"},
    {"figures", "lists"},
    {"code_digest", "cores", "levels", "settings", "warnings"},
    {"allowance", "cache", "errors", "info", "notices", "progress", "__init__"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
PATHS = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}
FUNCTIONS = {
    "null_f": permpipe.null_f_test,
    "permutation": permpipe.permutation_test,
    "survival": permpipe.survival_test,
    "contamination": permpipe.contamination_test,
    "concordance": permpipe.concordance_test,
    "duration": permpipe.fit_duration,
    "meta": permpipe.meta_analysis,
}


def part(module, level=1):
    return [*module.split("."), "__init__", ""][level]


def nodes(module, kind):
    return [x for x in ast.walk(ast.parse(PATHS[module].read_text())) if isinstance(x, kind)]


def test_imports_point_down():
    pairs = [(x, y) for x in PATHS for y in imports(x) if part(x) != part(y)]
    assert len(pairs) > 100
    assert [(x, y) for x, y in pairs if DEPTH[part(y)] <= DEPTH[part(x)]] == []


def test_no_imports_form_a_circle():
    order = TopologicalSorter({module: imports(module) for module in PATHS}).static_order()
    assert set(order) == set(PATHS)


def test_imports_have_the_form_that_digests_follow():
    for module in PATHS:
        assert not any(node.level for node in nodes(module, ast.ImportFrom)), module
        plain = [x.name for node in nodes(module, ast.Import) for x in node.names]
        assert not any(name.startswith("permpipe") for name in plain), module


def test_no_method_imports_another():
    folders = {x: part(x, 2) for x in PATHS if part(x) == "methods" and part(x, 2) in METHODS}
    assert [
        (x, y) for x in folders for y in imports(x) if folders.get(y, folders[x]) != folders[x]
    ] == []


def test_the_search_among_cells_knows_no_format():
    grid = [x for x in PATHS if x.startswith("permpipe.formats.grid.")]
    assert grid
    assert [(x, y) for x in grid for y in imports(x) if ".readers" in y] == []


def test_the_workflow_and_the_report_name_no_method():
    names = "|".join(set(METHODS) - {"permutation"})  # which is also a plain word
    pattern = rf"(?<![a-z])({names})(?![a-z])|[\"'.]permutation\b"  # so not `metadata`
    for module in (x for x in PATHS if part(x) in ("workflow", "report")):
        assert not re.search(pattern, PATHS[module].read_text()), module


def test_no_statistic_is_told_by_its_name():
    for module in (x for x in PATHS if part(x, 2) == "permutation"):
        compared = [y for x in nodes(module, ast.Compare) for y in ast.walk(x)]
        assert not {x.value for x in compared if isinstance(x, ast.Constant)} & set(STATISTICS), (
            module
        )


@pytest.mark.parametrize("method", METHODS)
def test_a_function_takes_every_option_with_the_models_default(method):
    model = analysis_class(method).__bases__[0]
    parameters = inspect.signature(FUNCTIONS[method]).parameters
    for name, field in model.model_fields.items():
        if (method, name) == ("meta", "seed"):  # it draws nothing
            continue
        assert parameters[name].kind == inspect.Parameter.KEYWORD_ONLY
        default = inspect.Parameter.empty if field.is_required() else field.default
        assert parameters[name].default == default, name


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
