import numpy as np
import pandas as pd
import pytest

from permpipe import InputError, concordance_test

LONG = {"rater": "meth", "subject": "item", "x": "IC", "y": "RV", "features": "y"}
NUMBERS = ["n", "estimate", "p", "p_naive", "p_asymptotic", "p_fisher_z", "lower_bound"]


def configure(project, datasets, **analyses):
    shared = {"method": "concordance", "permutations": 2000}
    return project.configure(
        datasets=datasets, analyses={name: shared | keys for name, keys in analyses.items()}
    )


@pytest.fixture
def long_table(project):
    """Simulated: subject 1 has no RV, subject 2 a missing replicate, and there is a third meth."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([["IC", "RV", "echo"], range(1, 13), [1, 2, 3]])
    rows = index.to_frame(index=False, name=["meth", "item", "repl"])
    rows["y"] = (rng.normal(5, 1, 13)[rows["item"]] + rng.normal(0, 0.7, len(rows))).round(1)
    rows.loc[4, "y"] = np.nan
    rows = rows[(rows.meth != "RV") | (rows["item"] != 1)]
    rows.to_csv(project.folder / "long.csv", index=False)
    return rows


def test_the_four_agreement_files(project, shared):
    names = ("cardiac", "PEFR", "ba1986", "DCLHb")
    datasets = {name: {"table": shared / "agreement" / f"{name}.csv"} for name in names}
    configure(
        project,
        datasets,
        cardiac={"dataset": "cardiac", **LONG, "null_value": [0, 0.3], "permutations": 100_000},
        meters={"dataset": "PEFR", **LONG, "x": "Wright", "y": "Mini"},
        first={"dataset": "PEFR", **LONG, "x": "Wright", "y": "Mini", "where": {"repl": 1}},
        wide={"dataset": "ba1986", "x": "wright1", "y": "mini1"},
        assays={"dataset": "DCLHb", "x": "HEMOCUE1", "y": "SIGMA1", "null_value": 0.9},
    ).analyse()
    cardiac = project.table("cardiac", "cardiac").iloc[0]
    assert cardiac.estimate == pytest.approx(0.639, abs=5e-4)
    assert cardiac.p == pytest.approx(0.016, abs=0.0015)
    assert cardiac.p_naive == pytest.approx(0.0035, abs=7e-4)
    assert project.table("PEFR", "meters").n[0] == 17
    # The same measurements, long and wide.
    assert project.table("PEFR", "first")[NUMBERS].equals(project.table("ba1986", "wide")[NUMBERS])
    assays = project.table("DCLHb", "assays").iloc[0]
    assert assays.n == 299
    assert 0.9 < assays.lower_bound < assays.estimate
    for words in ("is 0.639", "Bland–Altman", "Trust p", "Replicates were averaged"):
        assert words in project.report("cardiac")


def test_long_table_in_any_order(project, long_table):
    long_table.sample(frac=1, random_state=1).to_csv(project.folder / "mixed.csv", index=False)
    datasets = {name: {"table": f"{name}.csv"} for name in ("long", "mixed")}
    keys = {**LONG, "null_value": [0, 0.3]}
    swapped = keys | {"x": "RV", "y": "IC"}
    configure(project, datasets, a={"dataset": "long", **keys}, b={"dataset": "mixed", **swapped})
    found = project.analyse().table("long", "a")
    assert found.equals(project.table("mixed", "b"))
    means = long_table.groupby(["item", "meth"])["y"].mean().unstack()
    expected = concordance_test(means.IC, means.RV, null_value=[0, 0.3], permutations=2000).table
    np.testing.assert_allclose(found[NUMBERS], expected[NUMBERS])
    assert found.n_incomplete[0] == 1
    for words in ("Left out 1 incomplete pair", "Left out 36 measurements", "only one of the two"):
        assert words in project.report("long")


def test_a_replicate_number_among_the_features_is_pointed_out(project, long_table):
    keys = {"dataset": "d", **LONG, "features": None, "confidence": "off"}
    found = configure(project, {"d": {"table": "long.csv"}}, a=keys).analyse().table("d", "a")
    assert found.feature.tolist() == ["repl", "y"]
    assert found.lower_bound.isna().all()
    assert "Every numeric column is tested" in project.report("d")


def test_matrix_measured_twice(project):
    rng = np.random.default_rng(1)
    x = rng.normal(8, 1, (12, 40)).round(2)
    y = (x + rng.normal(0, np.linspace(0.2, 3, 40), x.shape)).round(2)
    y[:3, 5], y[:, 6] = np.nan, 7
    ids = [f"s{i}" for i in rng.permutation(24)]
    matrix = pd.DataFrame(np.r_[x, y].T, pd.Index([f"g{i}" for i in range(40)], name="id"), ids)
    matrix.to_csv(project.folder / "m.tsv", sep="\t")
    sheet = {"sample": ids, "run": np.repeat([1, 2], 12), "donor": [*"abcdefghijkl"] * 2}
    pd.DataFrame(sheet).to_csv(project.folder / "s.csv", index=False)
    keys = {"dataset": "d", "rater": "run", "subject": "donor", "x": 1, "y": 2}
    configure(
        project,
        {"d": {"matrix": "m.tsv", "samples": "s.csv"}},
        a=keys | {"null_value": [0, 0.5]},
        ranks=keys | {"measure": "spearman", "alternative": "two_sided"},
        constant=keys | {"features": "g6"},
    ).analyse()
    expected = concordance_test(x, y, null_value=[0, 0.5], permutations=2000).table
    columns = [*NUMBERS, "p_bh"]
    np.testing.assert_allclose(project.table("d", "a")[columns], expected[columns])
    for words in ("of run 1 and run 2", "of 39 features", "agree worst", "could not be compared"):
        assert words in project.report("d")


def test_cautions_reach_the_report(project):
    rng = np.random.default_rng(2)
    x = rng.normal(8, 1, (10, 30))
    values = np.r_[x, x + np.r_[1, np.zeros(29)] + rng.normal(0, 0.02, x.shape)]
    ids = [f"s{i}" for i in range(20)]
    matrix = pd.DataFrame(values.T, pd.Index([f"g{i}" for i in range(30)], name="id"), ids)
    matrix.to_csv(project.folder / "m.tsv", sep="\t")
    sheet = {"sample": ids, "kit": np.repeat(["old", "new"], 10), "donor": [*range(10)] * 2}
    pd.DataFrame(sheet).to_csv(project.folder / "s.csv", index=False)
    dataset = {"matrix": "m.tsv", "samples": "s.csv", "normalize": {"method": "median"}}
    keys = {"dataset": "d", "rater": "kit", "subject": "donor", "x": "old", "y": "new"}
    keys |= {"features": "g0", "test": "hutson_yu"}
    report = configure(project, {"d": dataset}, a=keys).analyse().report("d")
    for words in ("normalised together", "outweighs their scatter", "An offset can make"):
        assert words in report


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"y": "rv2"}, "no value 'rv2'. Its values are 'IC', 'RV', 'echo'"),
        ({"y": "ic"}, "both name 'IC'"),
        ({"y": "IC"}, "both 'IC'"),
        ({"subject": None}, "go together"),
        ({"subject": "meth"}, "occurs with both"),
        ({"rater": None, "subject": None}, "`features` has no use"),
        ({"rater": None, "subject": None, "features": None}, "Add `rater: meth`"),
        ({"rater": None, "subject": None, "features": None, "x": "y", "y": "meth"}, "line 2"),
        ({"null_value": [0, 1]}, "null_value"),
        ({"null_value": 0.3, "alternative": "less"}, "use `greater`"),
    ],
)
def test_bad_settings(project, long_table, keys, message):
    keys = {key: value for key, value in (LONG | keys).items() if value is not None}
    with pytest.raises(InputError, match=message):
        configure(project, {"d": {"table": "long.csv"}}, a={"dataset": "d", **keys}).analyse()
