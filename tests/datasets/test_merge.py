import re

import numpy as np
import pandas as pd
import pytest

from permpipe.errors import InputError
from permpipe.workflow.config import Config
from permpipe.workflow.planner import Planner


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
