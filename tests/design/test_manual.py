"""The worked examples of docs/designs.md, on the public data that they name."""

import re

import pytest

from permpipe.methods.calling import solve
from permpipe.workflow.config import Config
from tests.cases import checked
from tests.support import ROOT

PAGE = (ROOT / "docs" / "designs.md").read_text()
EXAMPLES = re.findall(r"^```yaml\n(.*?)^```\n\n```text\n(.*?)^```", PAGE, re.M | re.S)


@pytest.mark.parametrize("number", range(4))
def test_an_example_says_what_the_manual_shows(number, shared, project):
    config, shown = EXAMPLES[number]
    for folder in ("agreement", "batch", "leukaemia"):
        for file in (shared / folder).iterdir():
            (project.folder / file.name).symlink_to(file)
    project.config.write_text(config)
    read = Config.read(project.config)
    said = checked(read, project.folder)["note"]
    (source,), (analysis,) = read.sources.values(), read.analyses.values()
    study = analysis.study(source.normalized(source.read(1)), {})
    said += analysis.headline(solve(analysis.prepare(study), analysis, 1))
    assert [line for line in shown.splitlines() if line not in said] == [], said
