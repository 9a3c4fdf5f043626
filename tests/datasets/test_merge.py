import re

import numpy as np
import pandas as pd
import pytest

from permpipe.data.sources import MatrixSource, MergeSource
from permpipe.errors import InputError
from permpipe.workflow.check import prepared
from permpipe.workflow.config import Config
from permpipe.workflow.planner import Planner
from tests.cases import CASES, checked, config_of, normalized


def planner(folder, **datasets):
    return Planner(Config({"datasets": datasets}, folder, "config.yaml").checked(), folder / "out")


def merged(planner):
    source = planner.entries["all"].source
    return source.normalized(source.read(1))


def test_all_batches_of_a_pattern(tmp_path, save):
    keys = {"all": {"merge": ["day"]}, "day": {"matrix": "in/{batch}.csv", "settle_seconds": 0}}
    save("gene,s,t\na,1,2\nb,3,5\n", "in/mon.csv")
    assert "Fewer than two" in planner(tmp_path, **keys).plan.datasets["all"].waiting
    save("gene,u,v\nb,7,8\na,4,6\n", "in/tue.csv")
    before = planner(tmp_path, **keys)
    assert merged(before).values["a"].to_dict() == {"s": 1, "t": 2, "u": 4, "v": 6}
    assert merged(before).sheet["dataset"].tolist() == ["day-mon"] * 2 + ["day-tue"] * 2
    save("gene,u,v\nb,7,8\na,4,9.5\n", "in/tue.csv")
    steps = [x.plan.datasets["all"].steps for x in (before, planner(tmp_path, **keys))]
    assert not set(steps[0]) & set(steps[1])


def test_tables_with_the_same_ids_and_columns_spelled_apart(tmp_path, save):
    save("id,Arm,x\nP1,a,1\nP2,b,2\n", "a.csv")
    save("id,arm,x,y\nP1,a,3,0\nP3,b,4,1\n", "b.csv")
    both = merged(
        planner(tmp_path, a={"table": "a.csv"}, b={"table": "b.csv"}, all={"merge": ["b", "a"]})
    )
    assert both.values.to_dict() == {"x": {"a:P1": 1, "a:P2": 2, "b:P1": 3, "b:P3": 4}}
    assert both.sheet["Arm"].tolist() == list("abab")
    assert "has the samples 'P1'" in both.warnings[0]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["a"], "two or more"),
        (["a", "a"], "each once"),
        (["a", "all"], "no dataset 'all' to merge"),
        (["a", "t"], "only matrices"),
        (["a", "b"], "share no feature: a has 'x'"),
    ],
)
def test_what_cannot_be_merged(tmp_path, save, names, message):
    others = {x: {"matrix": str(save(f"gene,s,t\n{y},1,2\n", f"{x}.csv"))} for x, y in ("ax", "by")}
    with pytest.raises(InputError, match=message):
        merged(planner(tmp_path, **others, t={"table": "a.csv"}, all={"merge": names}))


@pytest.mark.parametrize(("few", "batch_effect"), [(3, 0), (10, 0), (10, 10)])
def test_each_outlier_is_named_once(tmp_path, save, few, batch_effect):
    """Simulated. Three samples cannot show that one is odd; nor can all, if batches lie apart."""
    rng = np.random.default_rng(0)
    profile, members = rng.normal(8, 2, (300, 1)), {}
    for name, size in {"large": 10, "small": few}.items():
        values = profile + rng.normal(0, batch_effect, (300, 1)) + rng.normal(0, 0.2, (300, size))
        values[:, 0] = rng.permutation(values[:, 0])
        frame = pd.DataFrame(values).add_prefix(name).add_prefix("g", axis=0).rename_axis("gene")
        path = save(frame.to_csv(), f"{name}.csv")
        members[name] = {"matrix": str(path), "normalize": {"log2": False}}
    both = merged(planner(tmp_path, **members, all={"merge": list(members)}))
    (said,) = [x for x in both.warnings if x.code == "outlying-samples"]
    assert re.findall(r"'(\w+)'", said) == ["large0", "small0"]


def test_ids_with_other_versions():
    assert normalized(config_of("merge-loses-versioned-ids"), "both").values.shape == (16, 60)


def test_three_releases_with_genes_of_x_and_y(tmp_path, save):
    ids = {
        "a": ["ENSG01.1", "ENSG01.1_PAR_Y", "ENSG02", "ENSG03.1", "AL1.1"],
        "b": ["ENSG01.2", "ENSG01.2_PAR_Y", "ENSG02.5", "ENSG03.1", "AL1.2"],
        "c": ["ENSG01", "ENSG01_PAR_Y", "ENSG02.6", "ENSG03.2", "AL1.1"],
    }
    for name, own in ids.items():
        rows = [f"{x},{i},{i + 0.5}\n" for i, x in enumerate(own)]
        save(f"gene,{name}1,{name}2\n" + "".join(rows[:: -1 if name == "b" else 1]), f"{name}.csv")
    members = {x: {"matrix": f"{x}.csv"} for x in ids}
    values = merged(planner(tmp_path, **members, all={"merge": list(ids)})).values
    assert values.to_dict("list") == {x: [i, i + 0.5] * 3 for i, x in enumerate(ids["a"][:4])}


TMM = {"method": "tmm", "smallest_group": 3}


@pytest.mark.parametrize(
    ("first", "second", "both", "as_one"),
    [
        (TMM, TMM, {}, TMM),
        ({"method": "tmm"}, TMM, {}, TMM),
        (TMM, {"method": "tmm", "keep": "all"}, {}, {"method": "tmm", "keep": "all"}),
        ({}, {"method": "median"}, TMM, TMM),
        (TMM, TMM, {"method": "tmm", "smallest_group": 8}, {"method": "tmm", "smallest_group": 8}),
        *[(x, x, {}, x) for x in [{"keep": "expressed", "smallest_group": 3, "floor": 1}]],
    ],
)
def test_counts_are_treated_as_one_matrix(tmp_path, first, second, both, as_one):
    """Which tests/datasets/test_counts.py compares with edgeR."""
    files = [CASES / "merged-counts-filtered-apart" / f"run{x}.csv" for x in (1, 2)]
    pd.concat([pd.read_csv(x, index_col=0) for x in files], axis=1).to_csv(tmp_path / "all.csv")
    a, b = (
        MatrixSource(matrix=x, normalize=y) for x, y in zip(files, (first, second), strict=True)
    )
    sources = (
        MergeSource(merge=["a", "b"], members={"a": a, "b": b}, normalize=both),
        MatrixSource(matrix=tmp_path / "all.csv", normalize=as_one),
    )
    found, expected = (x.normalized(x.read(1)) for x in sources)
    pd.testing.assert_frame_equal(found.values, expected.values, rtol=0, atol=1e-12)
    for name in expected.tables if "method" in as_one else ():
        pd.testing.assert_frame_equal(found.tables[name], expected.tables[name])


def test_genes_that_one_run_switches_on():
    values = normalized(config_of("merged-counts-filtered-apart"), "both").values
    assert values.shape == (16, 60)
    assert (values.iloc[4:8, :5].mean() - values.iloc[:4, :5].mean()).min() > 7


def test_subject_ids_that_recur(tmp_path):
    said = checked(config_of("merged-subject-ids-collide"), tmp_path)["warning"]
    assert said.count("`subject: [dataset, donor]`") == 1


PAIRED = {"method": "permutation", "predictor": "visit", "features": "y"}
RATED = {"method": "concordance", "rater": "visit", "x": "0", "y": "1", "features": "y"}


@pytest.mark.parametrize(
    ("visits", "prefix", "keys", "code"),
    [
        (["01", "01"], "D", PAIRED | {"strata": "donor"}, "subjects-in-two-datasets"),
        (["01", "01"], "D", RATED | {"subject": "donor"}, "subjects-in-two-datasets"),
        (["0", "1"], "D", PAIRED | {"subject": "donor"}, "subjects-followed"),
        (["00", "11"], "D", RATED | {"subject": "donor"}, "subjects-followed"),
        (["01", "01"], "E", PAIRED | {"subject": "donor"}, None),
        (["01", "01"], "D", PAIRED | {"strata": "sex"}, None),
        (["01", "01"], "D", PAIRED | {"strata": ["dataset", "donor"]}, None),
        (["01", "01"], "D", PAIRED | {"subject": "donor", "where": {"dataset": "a"}}, None),
    ],
)
def test_when_subjects_in_two_datasets_are_doubted(tmp_path, save, visits, prefix, keys, code):
    rng = np.random.default_rng(0)
    for name, own, letter in zip("ab", visits, ["D", prefix], strict=True):
        rows = (
            f"{letter}{i},{x},{'fm'[i % 2]},{rng.random()},{i}\n" for i in range(8) for x in own
        )
        save("donor,visit,sex,y,z\n" + "".join(rows), f"{name}.csv")
    datasets = {"a": {"table": "a.csv"}, "b": {"table": "b.csv"}, "all": {"merge": ["a", "b"]}}
    tree = {"datasets": datasets, "analyses": {"x": {"dataset": "all"} | keys}}
    config = Config(tree, tmp_path, "config.yaml").checked()
    notices = prepared(normalized(config, "all"), config.analyses["x"], {})[1]
    found = [x.code for x in notices if "merged datasets" in x]
    assert found == ([code] if code else [])
