"""Numbers and categories in one analysis, and odds ratios. All data are simulated."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import permutation_test
from permpipe.errors import InputError
from permpipe.methods.permutation.odds_ratios import COLUMNS, odds_ratio
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.problem import PermutationProblem
from permpipe.methods.permutation.report.outcomes import by_group
from permpipe.result import Result
from permpipe.workflow.config import Config
from tests.cases import CASES, checked, config_of, normalized
from tests.support import DATA

BASELINE = CASES / "mixed-outcomes" / "baseline.csv"
FEATURES = ["age", "sbp", "smoker", "stage"]
TRIAL = pd.read_csv(BASELINE)


def run(y=TRIAL[FEATURES], predictor=TRIAL["arm"], **options):
    return permutation_test(y, predictor, threads=1, **options)


def configured(project, table=BASELINE, shard_size=100_000, **keys):
    analysis = {"dataset": "d", "method": "permutation", "predictor": "arm", **keys}
    datasets = {"d": {"table": table}}
    return project.configure(datasets=datasets, analyses={"a": analysis}, shard_size=shard_size)


def test_a_baseline_table_equals_all_splits_in_r(project):
    keys = {"features": FEATURES, "permutations": 20_000, "adjust": ["holm", "maxt", "minp"]}
    table = configured(project, shard_size=5000, **keys).analyse().table("d", "a")
    assert table["feature"].tolist() == FEATURES
    assert table["statistic_name"].tolist() == ["t", "t", "chisq", "chisq"]
    np.testing.assert_allclose(table["statistic"], [0.3059, -1.1677, 6.3492, 2.6667], atol=5e-5)
    np.testing.assert_allclose(table["p"], [0.78741, 0.27009, 522 / 12870, 0.45610], atol=5e-6)
    smoker = table.iloc[2]
    assert smoker[list(COLUMNS)].tolist() == pytest.approx([16.20, 1.088, 1088], rel=0.03)
    assert (smoker["odds_of"], smoker["effect"]) == ("yes", pytest.approx(5 / 8))
    assert smoker["p_holm"] == pytest.approx(4 * 522 / 12870)
    assert table["odds_ratio"].notna().sum() == 1
    direct = run(permutations=20_000, adjust=keys["adjust"]).table
    pd.testing.assert_frame_equal(table, direct, check_dtype=False)
    page = project.report("d")
    assert "t statistic for age, sbp, and the chi-squared statistic for smoker, stage" in page
    assert "7 (88%)" in page


def test_only_a_test_of_ranks_is_shown_by_medians():
    names = ["t", "welch", "wilcoxon"]
    table = pd.DataFrame({"feature": "age", "p": 0.5, "statistic_name": names})
    (shown,) = by_group(TRIAL, TRIAL["arm"], Result("permutation", table))
    assert shown.rows["summary"].tolist() == ["mean (SD)", "mean (SD)", "median (quartiles)"]


def test_text_columns_that_are_passed_over_are_named(project):
    assert (
        "'smoker', 'stage'. To test" in checked(config_of("mixed-outcomes"), project.folder)["note"]
    )
    config = config_of("mixed-outcomes", "config-named.yaml")
    assert "Not tested" not in checked(config, project.folder)["note"]


def features_of(project, **keys):
    config = Config.read(configured(project, **keys).config)
    analysis = config.analyses["a"]
    study = analysis.study(normalized(config), {})
    labels = analysis.prepare(study).null.rows.labels
    names = labels.get("statistic_name", ["one"] * len(labels))
    warnings = [x for x in analysis.design_notices(study) if x.level == "warning"]
    return dict(zip(labels["feature"], names, strict=True)), warnings


def test_which_columns_are_categories(project):
    coded = TRIAL.assign(grade=TRIAL["stage"].map(len), crp=[*range(15), "high"])
    coded.to_csv(table := project.folder / "trial.csv", index=False)

    def found(**keys):
        return features_of(project, table=table, **keys)

    assert found(features="s*")[0] == {"sbp": "one"}  # a pattern takes numbers only
    keys = {"features": ["age", "grade"], "categorical": "grade"}
    assert "`statistic: {grade: chisq}`" in found(**keys)[1][0]
    assert found(**keys, statistic={"grade": "chisq"}) == ({"age": "t", "grade": "chisq"}, [])
    keys["features"] += ["smoker"]
    expected = {"age": "wilcoxon", "smoker": "chisq", "grade": "chisq"}
    assert found(**keys, statistic="wilcoxon") == (expected, [])
    with pytest.raises(InputError, match="line 17, column 'crp': 'high' is not a number"):
        found(features=["crp", "smoker"])


def plain_scores(y, x):
    """|t| or χ², from the values present."""
    scores = []
    for _, column in y.items():
        v, g = column.dropna().to_numpy(), x[column.notna()]
        if v.dtype.kind == "f":
            scores.append(abs(stats.ttest_ind(v[g], v[~g]).statistic))
        else:
            cells = np.array([[np.sum((v == a) & (g == b)) for a in set(v)] for b in (0, 1)])
            expected = np.outer(cells.sum(1), cells.sum(0)) / len(v)
            scores.append(((cells - expected) ** 2 / expected).sum())
    return scores


def step_down(scores, observed):
    order, p = np.argsort(-observed, kind="stable"), np.zeros(len(observed))
    for i, row in enumerate(order):
        reached = np.mean(scores[:, order[i:]].max(axis=1) >= observed[row] - 1e-9)
        p[row] = max(reached, p.max())
    return p


def test_joint_adjustments_equal_enumeration_with_gaps():
    y = TRIAL.loc[[0, 2, 3, 5, 7, 8, 10, 11, 12, 13], ["smoker", "age", "stage", "sbp"]]
    y = y.astype({"age": float, "sbp": float}).reset_index(drop=True)
    y.loc[2, "stage"] = None
    x, splits = np.arange(10) >= 5, [np.isin(range(10), c) for c in combinations(range(10), 5)]
    scores = np.array([plain_scores(y, g) for g in splits])
    p = (scores[:, None] >= scores - 1e-9).mean(axis=0)
    result = run(y, x, adjust=["minp", "maxt"], combine="fisher", keep_null=True)
    np.testing.assert_allclose(result.table["p"], p[-1])
    np.testing.assert_allclose(result.table["p_minp"], step_down(-p, -p[-1]))
    fisher = -np.log(p).sum(axis=1)
    assert result.combined["p"][0] == pytest.approx(np.mean(fisher >= fisher[-1] - 1e-9))
    np.testing.assert_allclose(np.sort(abs(result.null), 0), np.sort(scores, 0), atol=1e-9)
    # On maxT's scale each has the χ² whose mean under permutation is its degrees of freedom.
    chi, df = scores.copy(), np.array([1, 1, 2, 1])
    chi[:, [1, 3]] = 9 * scores[:, [1, 3]] ** 2 / (8 + scores[:, [1, 3]] ** 2)
    chi[:, [0, 2]] *= [9 / 10, 8 / 9]
    deviates = (np.cbrt(chi / df) - 1 + 2 / (9 * df)) / np.sqrt(2 / (9 * df))
    np.testing.assert_allclose(result.table["p_maxt"], step_down(deviates, deviates[-1]))


@pytest.mark.parametrize("beside", [[], ["kfwer"]])
def test_maxt_allows_for_degrees_of_freedom_where_all_features_get_one_statistic(beside):
    rng, x = np.random.default_rng(3), np.arange(60) % 2 == 1
    two = np.where(rng.random(60) < 0.35 + 0.3 * x, "yes", "no")
    y = pd.DataFrame({"two": two, "eight": rng.choice(list("abcdefgh"), 60)})
    result = run(y, x, statistic={"two": "chisq"}, adjust=["maxt", *beside], k=1, keep_null=True)
    chi, df = np.vstack([result.null, result.table["statistic"]]) * 59 / 60, np.array([1, 7])
    deviates = (np.cbrt(chi / df) - 1 + 2 / (9 * df)) / np.sqrt(2 / (9 * df))
    np.testing.assert_allclose(result.table["p_maxt"], step_down(deviates, deviates[-1]))


def test_maxt_gives_each_kind_a_fair_share():
    rng = np.random.default_rng(0)
    y = pd.DataFrame(rng.normal(size=(300, 4)), columns=["t", "wilcoxon", "welch", "sum"])
    y = y.assign(**{f"levels {k}": rng.integers(0, k, 300).astype(str) for k in (2, 3, 8)})
    y = y.astype({f"levels {k}": "category" for k in (2, 3, 8)})
    options = PermutationOptions(statistic={x: x for x in y.columns[:4]})
    null = PermutationProblem(y, np.arange(300) < 130, options).null
    np.testing.assert_allclose((null.block(0, 4000) > 1.645).mean(axis=1), 0.05, atol=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"permutations": 500},
        {"permutations": 500, "strata": np.arange(40) % 3},
        {"permutations": {"auto": True, "most": 5000}},
    ],
)
@pytest.mark.parametrize("groups", [2, 4])
def test_each_feature_has_the_p_that_it_has_alone(options, groups):
    rng, x = np.random.default_rng(1), (np.arange(40) % groups).astype(str).astype(object) + "g"
    hit = (x == "0g") | (rng.random(40) < 0.2)
    y = pd.DataFrame({"a": hit, "b": rng.normal(size=40) + hit, "c": "same", "d": 1.0})
    y["e"] = rng.choice(["u", "v", "w"], 40)
    table = run(y, x, adjust=["maxt", "kfwer"], k=2, **options).table
    assert table["note"].notna().tolist() == [False, False, True, True, False]
    for row in table.dropna(subset="p").itertuples():
        alone = run(y[row.feature], x, statistic=row.statistic_name, **options).table
        assert (row.p, row.statistic) == (alone["p"][0], pytest.approx(alone["statistic"][0]))


def test_pairs_are_flipped_and_swapped_together():
    rng, x, pair = np.random.default_rng(2), np.tile(["a", "b"], 9), np.arange(18) // 2
    change = rng.normal(0.7, 1, 9)
    value = np.c_[np.zeros(9), change].ravel()
    y = pd.DataFrame({"up": np.where(value > 0, "yes", "no"), "value": value, "again": value})
    y.loc[[0, 1], "up"] = "yes", "no"
    result = run(y, x, strata=pair, statistic={"again": "wilcoxon"}, adjust="minp")
    moved = np.diff((y["up"] == "yes").astype(int).to_numpy().reshape(9, 2))[:, 0]
    ranked = np.sign(change) * stats.rankdata(abs(change))
    scores = abs(np.array([*product([1, -1], repeat=9)]) @ np.c_[moved, change, ranked])
    p = (scores[:, None] >= scores - 1e-9).mean(axis=0)
    np.testing.assert_allclose(result.table["p"], p[0])
    np.testing.assert_allclose(result.table["p_minp"], step_down(-p, -p[0]))
    by_subject = run(y, x, subject=pair, statistic={"again": "wilcoxon"}, adjust="minp").table
    np.testing.assert_allclose(by_subject["p_minp"], result.table["p_minp"])
    assert result.table["odds_ratio"][0] == pytest.approx((moved > 0).sum() / (moved < 0).sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": np.arange(16.0)}, "for 'smoker', 'stage'.*move the covariates to `strata`"),
        ({"resampling": "rotation"}, "for 'smoker', 'stage'.*does not fit"),
        ({"pooled": True}, "different statistics"),
        ({"moderate": True}, "different statistics"),
        ({"combine": "sum_t"}, "These combine them fairly: fisher"),
        ({"adjust": "closed_max_t"}, "These combine them fairly"),
        ({"alternative": "greater"}, "smoker: fisher"),
        ({"statistic": {"smoker": "t"}}, "for 'smoker'.*does not fit"),
        ({"statistic": {"weight": "t"}}, "not among the features"),
        ({"statistic": {"age": "tt"}}, "Did you mean"),
        ({"statistic": {"stage": "chisq_separated"}}, "several rows"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        run(**options)


@pytest.mark.parametrize("case", pd.read_csv(DATA / "odds_ratio_references.csv").to_dict("records"))
def test_odds_ratios_equal_r(case):
    cells = np.array(case["cells"].split(), int)
    kind = np.repeat(np.arange(len(cells)), cells)
    y, x = np.where(kind % 2, "no", "yes"), np.where(kind % 4 < 2, "treated", "control")
    for statistic in ("chisq", "fisher"):
        row = run(y, x, strata=kind // 4, statistic=statistic, permutations=9).table.iloc[0]
        # R finds an odds ratio, or above 1 its inverse, to about 1e-4.
        ours, theirs = row[list(COLUMNS)].to_numpy(float), np.array([*case.values()][1:4])
        np.testing.assert_allclose(1 / (1 + ours), 1 / (1 + theirs), atol=1e-4)


def test_odds_ratios_equal_scipy_also_in_huge_and_lopsided_tables():
    tables = [*np.random.default_rng(3).integers(1, 30, (8, 4)), [900, 1, 2, 800], [1, 5000, 3, 4]]
    for cells in map(np.array, tables):
        theirs = stats.contingency.odds_ratio(cells.reshape(2, 2))
        expected = [theirs.statistic, *theirs.confidence_interval(0.9)]
        assert odds_ratio(cells[:, None], 0.9) == pytest.approx(expected, rel=1e-6)
    pairs = np.repeat([[1, 0], [0, 1], [0, 1], [1, 0]], [1500, 2], axis=1)
    share = np.array(stats.binomtest(1500, 1502).proportion_ci())
    assert odds_ratio(pairs, 0.95) == pytest.approx([750, *(share / (1 - share))], rel=1e-6)
