"""The manual's examples on public data give the tables that it shows."""

import re

import pandas as pd

from permpipe.methods.calling import solve
from permpipe.workflow.config import Config
from tests.cases import normalized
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


def test_a_table_of_numbers_and_categories(project, shared):
    text = configured("trials.md", project, [shared / "serology/milieu_interieur_cmv.csv"])
    config = Config.read(project.config)
    analysis = config.analyses["cmv"]
    problem = analysis.prepare(analysis.study(normalized(config), {}))
    assert_first_table_is_of(text, solve(problem, analysis, 1).table)


def test_hallmark_sets(project, shared):
    files = [*shared.glob("messy/Leukemia*"), *shared.glob("genesets/*")]
    text = configured("enrichment.md", project, files)
    project.analyse()
    assert_first_table_is_of(text, project.table("leukaemia", "hallmarks", "combined"))
    page = project.report("leukaemia")
    assert re.search(r"^```text\n(.*)", text, re.M)[1] in page
    assert "Gene sets (50) were tested for enrichment" in page
    assert "of <code>sets</code>" not in page  # a third not found is usual, and draws no warning
