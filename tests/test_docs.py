"""The docs' examples run, their links lead somewhere, and they name every config key."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

from permpipe.data.sources import SOURCES, Source
from permpipe.methods import METHODS, analysis_class
from permpipe.methods.analysis import ResamplingAnalysis
from permpipe.workflow.config import Config, Top
from permpipe.workflow.yaml_text import read_yaml
from tests.manual_examples import BY_PAGE
from tests.support import ROOT
from validation.references import CHECKS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def with_blocks(language, slow=()):
    pages = [
        pytest.param(x, id=x.name, marks=[pytest.mark.slow] if x.name in slow else [])
        for x in PAGES
        if blocks(x, language)
    ]
    return pytest.mark.parametrize("page", pages)


@with_blocks("python", slow=["duration.md", "python.md"])
@pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
def test_python_examples(page, request, tmp_path, monkeypatch):
    assert page.name in BY_PAGE, "say in tests/manual_examples.py what this example must find"
    code, variables = "\n".join(blocks(page, "python")), {}
    for name in set(re.findall(r'"(data|results)/', code)):
        (tmp_path / name).symlink_to(request.getfixturevalue("example").folder / name)
    monkeypatch.chdir(tmp_path)
    exec(code, variables)
    BY_PAGE[page.name](**variables)


@with_blocks("yaml")
def test_config_examples(page, tmp_path):
    for text in blocks(page, "yaml"):
        (tmp_path / "config.yaml").write_text(text)
        tree = read_yaml(tmp_path / "config.yaml")[0]
        named = [x.get("dataset", []) for x in tree.get("analyses", {}).values()]
        assumed = {
            name: {"matrix": "m"} for x in named for name in ([x] if isinstance(x, str) else x)
        }
        config = Config({"datasets": assumed or {"d": {"matrix": "m"}}} | tree, tmp_path, page.name)
        assert config.checked().sources


@pytest.mark.slow
def test_the_tutorial(shared, tmp_path):
    page = ROOT / "docs" / "tutorial.md"
    for name in ("GDS507.soft.gz", "GPL97.annot.gz"):
        (tmp_path / name).symlink_to(shared / "geo" / name)
    script = ["set -e", f"PATH='{Path(sys.executable).parent}':$PATH"]
    script += blocks(page, "sh")
    done = subprocess.run(
        [shutil.which("bash"), "-c", "\n".join(script)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    for line in "".join(blocks(page, "text")).splitlines():
        assert line.strip() in done.stdout
    table = pd.read_parquet(tmp_path / "kidney/results/GDS507/groups/results.parquet")
    filtered = (table["p_bh"] <= 0.05) & (table["effect"].abs() >= 1)
    assert f"{filtered.sum():,} have an estimate" in page.read_text()
    assert (tmp_path / "kidney/results/GDS507/overlap.parquet").exists()
    genes = (tmp_path / "kidney/genes.txt").read_text().split()
    assert len(genes) > 100 and "EGLN3" in genes
    written = yaml.safe_load((tmp_path / "kidney/config.yaml").read_text())
    assert written["analyses"].pop("twofold")["least_effect"] == 1
    assert written == yaml.safe_load(blocks(page, "yaml")[0])


@pytest.mark.parametrize("name", ["null-f", "permutation"])
def test_opening_examples_are_the_examples(name, example):
    page = ROOT / "docs" / f"{name}.md"
    shown = yaml.safe_load(blocks(page, "yaml")[0])["analyses"]
    assert shown.items() <= yaml.safe_load(example.config.read_text())["analyses"].items()
    assert blocks(page, "text")[0].strip() in example.output


@pytest.mark.parametrize(
    ("name", "file"),
    [
        pytest.param(
            "contamination", "serology/nhanes_2011_toxo_traits.csv", marks=pytest.mark.slow
        ),
        ("concordance", "agreement/ba1986.csv"),
    ],
)
def test_opening_examples_on_public_data(name, file, project, shared):
    page = ROOT / "docs" / f"{name}.md"
    (project.folder / Path(file).name).symlink_to(shared / file)
    project.config.write_text(blocks(page, "yaml")[0])
    assert blocks(page, "text")[0].strip() in (project.analyse().out / "index.html").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links(page):
    broken = []
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        titles = re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor else []
        anchors = {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}
        if not path.exists() or (anchor and anchor not in anchors):
            broken.append(f"{target}#{anchor}")
    assert broken == []


def test_the_table_of_references_names_tests_that_exist():
    for *_, tests in CHECKS:
        path, _, name = tests.partition("::")
        assert f"def {name}" in (ROOT / "tests" / path).read_text()


def keys_in_tables(page):
    """Those that begin a row of one of the page's tables."""
    cells = re.findall(r"^\| ([^|]*)\|", (ROOT / "docs" / page).read_text(), re.M)
    return {key for cell in cells for key in re.findall(r"`(\w+)`", cell)}


# Each model with its own page, and the model whose keys config.md gives for all of its kind.
MODELS = {
    "top": (Top, "config.md", Top),
    **{x: (analysis_class(x), f"{x.replace('_', '-')}.md", ResamplingAnalysis) for x in METHODS},
    **{
        key: (model, "duration.md" if key == "tests" else "inputs.md", Source)
        for key, model in SOURCES.items()
    },
}
# A config may not set these. They are known so that they can be refused with a reason.
REFUSED = {"survival": {"moderate"}, "merge": {"members"}}


@pytest.mark.parametrize("name", MODELS)
def test_every_config_key_has_a_row_on_its_own_page_or_among_the_shared_keys(name):
    model, page, shared = MODELS[name]
    keys = {field.alias or key for key, field in model.model_fields.items()}
    documented = keys_in_tables(page) | (keys_in_tables("config.md") & set(shared.model_fields))
    assert keys - documented == REFUSED.get(name, set())
