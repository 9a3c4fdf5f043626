"""A mistake in a config is told with its line, and in the user's terms."""

import re

import pytest

from permpipe import InputError
from permpipe.workflow.config import Config
from tests.formats.cases import checked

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
