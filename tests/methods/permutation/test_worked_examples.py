"""The manual's examples on public data give the tables that it shows."""

import re
import subprocess

import pandas as pd
import pytest

from permpipe import read_results
from permpipe.methods.permutation.report import section
from permpipe.workflow.config import Config
from tests.cases import normalized
from tests.inline import run_inline
from tests.support import ROOT


def configured(page, project, files):
    text = (ROOT / "docs" / page).read_text()
    for path in files:
        (project.folder / path.name).symlink_to(path)
    project.config.write_text(re.search(r"^```yaml\n(.*?)^```", text, re.M | re.S)[1])
    return text


def assert_first_table_is_of(text, table):
    lines = re.search(r"(^\|.*\n)+", text, re.M)[0].splitlines()
    header, _, *rows = ([x.strip() for x in line.split("|")[1:-1]] for line in lines)
    assert rows
    for row in rows:
        found = table.set_index(header[0]).loc[row[0]]
        for name, cell in zip(header[1:], row[1:], strict=True):
            if pd.isna(value := found[name]):
                assert cell == ""
            elif isinstance(value, str):
                assert value == cell or (cell[-1] == "…" and value.startswith(cell[:-1]))
            else:
                assert f"{value:.{len(cell.partition('.')[2])}f}" == cell


def exported_from_r(page, project):
    text = configured(page, project, [])
    script = re.search(r"^```sh\n(.*?)^```", text, re.M | re.S)[1]
    subprocess.run(["bash", "-ec", script], cwd=project.folder, check=True)
    run_inline(project.config, project.out)
    return text


@pytest.mark.usefixtures("r")
def test_a_trial_from_its_file_to_its_figure(project):
    text = exported_from_r("trials.md", project)
    summary, *tables = (x[0] for x in re.finditer(r"(^\|.*\n)+", text, re.M))
    for name, shown in zip(("baseline", "death", "bilirubin"), tables, strict=False):
        result = read_results(project.out / "pbc" / name)
        assert_first_table_is_of(shown, result.table)
        assert not result.warnings
    assert result.plot("log_bili").axes[0].get_xlabel() == "year"
    config = Config.read(project.config)
    study = config.analyses["baseline"].study(normalized(config), {})
    first = section(config.analyses["baseline"], study, read_results(project.out / "pbc/baseline"))
    rows = first.blocks[0].rows.iloc[:, :4].to_numpy().tolist()
    assert all(line[2:-2].split(" | ") in rows for line in summary.splitlines()[2:])


@pytest.mark.usefixtures("r")
def test_odds_ratios_given_covariates(project):
    text = exported_from_r("scores.md", project)
    assert_first_table_is_of(text, project.table("births", "smoking"))


def test_hallmark_sets(project, shared):
    files = [*shared.glob("messy/Leukemia*"), *shared.glob("genesets/*")]
    text = configured("enrichment.md", project, files)
    project.analyse()
    assert_first_table_is_of(text, project.table("leukaemia", "hallmarks", "combined"))
    page = project.report("leukaemia")
    assert re.search(r"^```text\n(.*)", text, re.M)[1] in page
    assert "Gene sets (50) were tested for enrichment" in page
    assert "of <code>sets</code>" not in page  # a third not found is usual, and draws no warning
