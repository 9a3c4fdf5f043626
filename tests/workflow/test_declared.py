"""What the methods store is declared: each notice has a code, and each key of `info` a type."""

from typing import get_type_hints

import pytest
from pydantic import TypeAdapter

from permpipe import read_results
from permpipe.info import Info
from permpipe.notices import UNCODED
from permpipe.workflow.checkpoints import read_dataset
from permpipe.workflow.steps import RULES
from tests.compatibility.every_option import write_project
from tests.inline import run_inline
from tests.support import Project


@pytest.fixture(
    scope="module", params=["example", pytest.param("every option", marks=pytest.mark.slow)]
)
def out(request, tmp_path_factory):
    if request.param == "example":
        return request.getfixturevalue("example").out
    project = Project(tmp_path_factory.mktemp("every_option"))
    write_project(project.folder)
    run_inline(project.config, project.out, set(RULES) - {"report", "publish"})
    return project.out


def results(out):
    found = [read_results(x) for x in out.rglob("adjust-*/results.parquet")]
    assert len({x.method for x in found}) >= 3
    return found


def test_every_notice_has_a_code(out):
    datasets = [read_dataset(x.parent) for x in out.rglob("normalize-*/samples.parquet")]
    assert datasets
    notices = {x for part in (*datasets, *results(out)) for x in part.notices}
    assert sorted(x for x in notices if x.code == UNCODED) == []


def test_every_key_of_info_has_its_type(out):
    types = {key: TypeAdapter(hint) for key, hint in get_type_hints(Info).items()}
    for result in results(out):
        assert type(result.info) is dict
        assert set(result.info) - set(types) == set(), result.method
        for key, value in result.info.items():
            types[key].validate_python(value, strict=True)
