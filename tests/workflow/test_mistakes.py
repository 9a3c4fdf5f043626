"""A mistake in a config is told with its line, and in the user's terms."""

import re

import pytest

from permpipe import InputError
from permpipe.workflow.config import Config
from permpipe.workflow.job import blamed_on
from permpipe.workflow.planner import Planner
from tests.cases import checked

START = """datasets:
  d: {table: t.csv}
analyses:
  a:
    dataset: d
    method: permutation
    predictor: arm
"""


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("    permutations: lots", "a whole number from 1 to .*`auto`"),
        ("    moderate: maybe", "true, false or {trend: false}"),
        ("    where: arm == a", r"as in \{arm: \[a, b\]\}"),
        ("    contrasts: b - a", "names with sums of levels"),
        ("    differences: {x: [y]}", "a list of at least 2"),
        ("    sets: [a, b]", "the path of one file"),
        ("    group: arm", "Did you mean 'predictor'"),
        ("    paired: true", "Did you mean 'subject'"),
        ("    adjust: fdr", "Did you mean 'bh'"),
        ("    trend: false", "belongs under `moderate`"),
        ("    test: arm", "terms of a `formula`"),
        ("    covariates: agee", "Did you mean 'age'"),
        ("    covariates: age, y", r"write a list: \[age, y\]"),
        ("    contrasts: {c: b - z}", "is no level"),
        ("    weights: {z: 2}", "not among the features"),
        ("    combine: enrichment", "Name them under `sets`"),
        ("    reference: c", "has the levels"),
        ("  covariates: age", "indent it"),
        ("permutations: 100", "indent it"),
    ],
)
def test_a_mistake(line, said, project):
    rows = (f"{'ab'[i % 2]},{30 + i},{i * i}.5\n" for i in range(8))
    (project.folder / "t.csv").write_text("arm,age,y\n" + "".join(rows))
    project.config.write_text(f"{START}{line}\n")
    try:
        message = checked(Config.read(project.config), project.folder)["error"]
    except InputError as error:
        message = str(error)
    assert re.search(f"config.yaml, line 8.*({said})", message)
    assert not re.search("instance|tuple|boolean|string|mapping", message.split("line")[1])


def test_a_line_is_found_by_the_key_whatever_the_words(project):
    project.config.write_text(f"{START}    reference: c\n")
    (project.folder / "t.csv").write_text("arm,y\na,1\nb,2\n")
    plan = Planner(Config.read(project.config), project.out).plan
    (dataset,), (analysis,) = plan.datasets, plan.config.analyses
    for text, key, is_found in [("No such.", "reference", True), ("reference x", None, False)]:
        with pytest.raises(InputError) as raised, blamed_on(plan, dataset, analysis):
            raise InputError(text, key)
        assert ("line 8" in str(raised.value), raised.value.key) == (is_found, key)
