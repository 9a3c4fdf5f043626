from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from permpipe import InputError, PermpipeWarning, permutation_test

Y = np.random.default_rng(0).normal(size=(12, 20))
TWO = list("ab") * 6
THREE = list("abc") * 4


@pytest.mark.parametrize(
    ("predictor", "options", "message"),
    [
        (TWO, {"strata": TWO}, "confounded with the strata.*no rearrangement"),
        (TWO, {"strata": range(12)}, "no rearrangement"),
        (TWO, {"covariates": [3, 7] * 6}, "confounded with the covariates"),
        (TWO, {"statistic": "sign"}, r"does not fit.*2 groups.*These do: t, f, sum"),
        (THREE, {"statistic": "fisher"}, "does not fit"),
        (None, {"statistic": "pearson"}, "These do: t, sum, wilcoxon, mcnemar, sign"),
        (THREE, {"statistic": "wilcoxon", "resampling": "rotation"}, "does not fit"),
        (TWO, {"statistic": "spearman", "covariates": range(12)}, "covariates to `strata`"),
        ({"dose": range(12), "g": THREE}, {"statistic": "t"}, "an analysis of its own"),
        (pd.date_range("2020-01-01", periods=12), {}, "holds dates"),
        (TWO, {"statistic": "wilcox"}, "Did you mean 'wilcoxon'"),
        (TWO, {"adjust": "closed_fisher"}, "limit is 15"),
        (TWO, {"adjust": "kfwer"}, "needs `k`"),
        (TWO, {"reference": "c"}, "has the levels 'a', 'b'"),
        (THREE, {"alternative": "less"}, "no direction"),
        (TWO, {"alternative": ["less"] * 3}, "3 entries for 20"),
        (TWO, {"pooled": True, "statistic": "wilcoxon"}, "`pooled` needs"),
        (TWO, {"sets": {"s": ["TP53"]}}, "no member"),
        (TWO, {"permutations": np.zeros((5, 12), int)}, "Row 0"),
        (TWO, {"covariates": np.eye(12)[:, :10] * np.arange(1, 11)}, "no degree of freedom"),
        (["a"] * 12, {}, "one value only"),
        ([np.nan, *range(11)], {}, "missing for 1"),
        (None, {"strata": TWO}, "no `predictor`"),
    ],
)
def test_refusals(predictor, options, message):
    with pytest.raises(InputError, match=message):
        permutation_test(Y, predictor, **options)


def test_too_few_rearrangements_point_to_rotation_and_pooling():
    y = Y[:6] + np.array([0, 30] * 3)[:, None] * (np.arange(20) == 0)
    with pytest.warns(PermpipeWarning, match=r"below 0\.1: too few.*rotation.*pooled"):
        permutation_test(y, TWO[:6])
    rotated = permutation_test(y, TWO[:6], resampling="rotation")
    assert rotated.table["p_bh"][0] < 0.05
    assert all("permutations: auto" in text for text in rotated.warnings)


def test_numbers_held_as_objects_are_numbers():
    values = [np.nan, *Y[1:, 0].round(1)]
    expected = permutation_test(values, range(12), permutations=99).table
    for y in ([pd.NA, *values[1:]], [None, *(Decimal(str(x)) for x in values[1:])]):
        table = permutation_test(pd.Series(y), [*map(Decimal, range(12))], permutations=99).table
        pd.testing.assert_frame_equal(table, expected)
    mixed = permutation_test({"a": values, "b": THREE}, TWO).table
    assert mixed["statistic_name"].tolist() == ["t", "chisq"]


def test_a_statistic_that_no_rearrangement_changes():
    assert permutation_test([1.3] + [0] * 11, THREE).table["p"][0] == 1
    assert permutation_test(["y"] + ["n"] * 11, TWO).table["p"][0] == 1


@pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
def test_undefined_rearrangements_do_not_lower_kfwer():
    y = [0.5, -0.8, np.nan, 1.0, np.nan, -2.6]
    options = {"covariates": [0, 0, 1, 1, 1, 0], "adjust": "kfwer", "k": 1}
    table = permutation_test(y, TWO[:6], **options).table
    assert table["p_kfwer"][0] == table["p"][0]


def test_results_print():
    result = permutation_test(Y, TWO, combine="fisher")
    assert "all 924 rearrangements; the 10 smallest" in repr(result)
    assert "fisher" in repr(result)


def test_brain_region_and_genotype_within_run_dates(project, shared):
    files = {
        "matrix": shared / "batch/GSE7191-data.txt",
        "samples": shared / "batch/GSE7191-design.txt",
    }
    common = {
        "dataset": "brain",
        "method": "permutation",
        "strata": "DateRun",
        "permutations": 2000,
    }
    analyses = {
        "region": {**common, "predictor": "BrainRegion"},
        "genotype": {**common, "predictor": "Genotype"},
    }
    project.configure(datasets={"brain": files}, analyses=analyses).analyse()
    from permpipe import read_results

    region, genotype = (read_results(project.out / "brain" / name) for name in analyses)
    assert (region.table["p_bh"] <= 0.05).sum() > 1000
    assert all("permutations: auto" in text for text in region.warnings)
    assert any("little is left to permute" in text for text in genotype.warnings)


def test_hallmark_sets_on_real_data(project, shared):
    files = {
        "matrix": shared / "messy/Leukemia_collapsed_symbols.gct",
        "samples": shared / "messy/Leukemia.cls",
    }
    analysis = {"dataset": "d", "method": "permutation", "predictor": "class", "permutations": 500}
    analysis |= {"sets": shared / "genesets/h.all.v7.0.symbols.gmt", "adjust": ["bh", "maxt"]}
    project.configure(datasets={"d": files}, analyses={"a": analysis}).analyse()
    sets = project.table("d", "a", "combined")
    assert len(sets) == 50
    assert (sets["size"] > 10).all()
    assert (sets["p_maxt"] >= sets["p"]).all()
    assert "HALLMARK_HYPOXIA" in project.report("d")


def test_clinical_table(project):
    rng = np.random.default_rng(2)
    table = pd.DataFrame(
        {"arm": TWO * 2, "site": [1] * 12 + [2] * 12, "age": rng.integers(20, 70, 24)}
    )
    table = table.assign(crp=rng.normal(5, 1, 24).round(1), cured=rng.choice(["yes", "no"], 24))
    table.loc[3, "age"] = np.nan
    table.to_csv(project.folder / "trial.csv", index=False)
    common = {"dataset": "trial", "method": "permutation", "predictor": "arm", "permutations": 200}
    analyses = {
        "crp": {**common, "covariates": ["age", "site"], "categorical": "site"},
        "cured": {**common, "features": "cured"},
        "banded": {**common, "statistic": "wilcoxon", "strata": {"age": [45]}},
    }
    project.configure(datasets={"trial": {"table": "trial.csv"}}, analyses=analyses).analyse()
    kept = table.dropna()
    direct = permutation_test(kept["crp"], kept["arm"], covariates=kept[["age", "site"]]).table
    crp = project.table("trial", "crp")
    assert crp["feature"].tolist() == ["crp"]
    assert crp["statistic"][0] == pytest.approx(direct["statistic"][0])
    assert "Left out 1 sample with no age" in project.report("trial")
    banded = permutation_test(
        kept["crp"], kept["arm"], strata=kept["age"] >= 45, statistic="wilcoxon"
    )
    found = project.table("trial", "banded").set_index("feature")["statistic"]["crp"]
    assert found == pytest.approx(banded.table["statistic"][0])
    assert project.table("trial", "cured")["n"][0] == 24
