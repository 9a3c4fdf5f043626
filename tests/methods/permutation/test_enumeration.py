"""Every statistic against enumeration in exact arithmetic, on ties, zeros and missing values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from permpipe import permutation_test
from tests.methods.permutation import oracle

ALTERNATIVES = ["two_sided", "greater", "less"] * 4
SIGNED = ["t", "sum", "coefficient", "pearson", "spearman", "wilcoxon"]


def data(seed, samples, missing, levels=None):
    rng = np.random.default_rng(seed)
    y = rng.normal(0, 0.2, (samples, 12)).round(1) + 0.0
    if levels:
        y = rng.integers(0, levels, y.shape).astype(float)
    y[rng.random(y.shape) < missing] = np.nan
    return y


def compare(table, cases, signed=True, statistic=True):
    """`cases` gives each row's observed and null statistics when asked."""
    tested = np.flatnonzero(table["p"].notna())
    assert len(tested) > len(table) / 2
    assert table["note"].notna().tolist() == table["p"].isna().tolist()
    for row in tested:
        observed, null = cases(row)
        alternative = ALTERNATIVES[row] if signed else "greater"
        assert table["p"][row] == pytest.approx(
            oracle.share_as_extreme(observed, null, alternative)
        ), row
        if statistic:
            found = table["statistic"][row]
            assert (found * abs(found) if signed else found) == pytest.approx(
                float(observed), abs=1e-9
            )


def against(name, x, y, strata=None):
    x = oracle.fractions(x)
    relabelled = list(oracle.relabellings(x, strata))

    def cases(row):
        column = oracle.fractions(y[:, row])
        null = [oracle.association(name, moved, column) for moved in relabelled]
        return oracle.association(name, x, column), null

    return cases


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("name", SIGNED)
@pytest.mark.parametrize("x", [[1, 0, 1, 1, 0, 1, 0, 1], [0.3, 0.1, 0.3, 0.7, 0.1, 1.2]])
def test_two_groups_and_numeric_predictors(x, name, missing):
    y = data(1, len(x), missing)
    table = permutation_test(y, x, statistic=name, alternative=ALTERNATIVES).table
    compare(table, against(name, x, y))
    for row in np.flatnonzero(table["p"].notna()):
        kept = ~np.isnan(y[:, row])
        slope = np.polyfit(np.array(x)[kept], y[kept, row], 1)[0]
        assert table["effect"][row] == pytest.approx(slope, abs=1e-9)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("name", ["f", "kruskal", "chisq"])
def test_several_groups(name, missing):
    x = [2, 0, 1, 2, 0, 1, 0]
    y = data(2, 7, missing, levels=3 if name == "chisq" else None)
    compare(permutation_test(y, x, statistic=name).table, against(name, x, y), signed=False)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_fisher(missing):
    x = [1, 0, 1, 1, 0, 1, 0, 1, 0]
    y = data(3, 9, missing, levels=2)
    table = permutation_test(y, x, statistic="fisher", alternative=ALTERNATIVES).table
    compare(table, against("fisher", x, y), statistic=False)
    tested = table["p"].notna()
    assert_allclose(table["statistic"][tested], np.nansum(y.T * x, axis=1)[tested])


@pytest.mark.parametrize("missing", [0, 0.2])
def test_chisq_separated(missing):
    x = np.array([2, 0, 1, 2, 0, 1, 0, 1])
    y = data(4, 8, missing, levels=3)[:, :3]
    result = permutation_test(y, x, statistic="chisq_separated", combine="sum_t2")
    for row in result.table.dropna(subset="p").itertuples():
        group, level = map(int, row.term.removeprefix("predictor: ").split(", "))
        column = y[:, [int(row.feature)]]
        cell = np.where(np.isnan(column), np.nan, column == level)
        observed, null = against("chisq_separated", (x == group).astype(int), cell)(0)
        assert row.p == pytest.approx(oracle.share_as_extreme(observed, null))
        assert row.statistic * abs(row.statistic) == pytest.approx(float(observed), abs=1e-9)
    whole = permutation_test(y, x, statistic="chisq", combine="sum_t").combined
    assert_allclose(result.combined[["statistic", "p"]], whole[["statistic", "p"]])


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("name", ["t", "sum", "wilcoxon", "sign", "mcnemar"])
def test_one_sample_and_pairs(name, paired, missing):
    y, before = data(5, 7, missing), (data(6, 7, 0) + 100).round(1)
    options = {"statistic": name, "alternative": ALTERNATIVES}
    if paired:  # differences of large decimals tie only if rounding is forgiven
        stacked = np.r_[(before + y).round(1), before]
        table = permutation_test(
            stacked, ["b"] * 7 + ["a"] * 7, strata=[*range(7)] * 2, **options
        ).table
    else:
        table = permutation_test(y, **options).table

    def cases(row):
        column = oracle.fractions(y[:, row])
        return oracle.one_sample(name, column), [
            oracle.one_sample(name, x) for x in oracle.flips(column)
        ]

    compare(table, cases)


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize("name", ["sum", "wilcoxon"])
def test_unbalanced_strata_are_centred_on_the_null_mean(name, missing):
    x, strata = [1, 0, 0, 0, 1, 1, 1, 0, 1], [0, 0, 0, 0, 1, 1, 1, 1, 1]
    y = (data(7, 9, missing) + 0.3 * np.array(strata)[:, None]).round(1)
    table = permutation_test(y, x, strata=strata, statistic=name, alternative=ALTERNATIVES).table

    compare(table, lambda row: _within(name, x, y[:, row], strata))


def _within(name, x, column, strata):
    kept = [i for i, value in enumerate(column) if value == value]
    values = oracle.fractions(column[kept])
    values = oracle.ranks(values) if name == "wilcoxon" else values
    groups = np.array(strata)[kept]
    means = {
        s: sum(v for v, g in zip(values, groups, strict=True) if g == s) / int(sum(groups == s))
        for s in set(groups)
    }

    def statistic(labels):
        total = sum(
            labels[i] * (v - means[g]) for i, v, g in zip(kept, values, groups, strict=True)
        )
        return total * abs(total)

    return statistic(x), [statistic(moved) for moved in oracle.relabellings(x, strata)]


def test_text_responses_and_reference():
    outcome = pd.DataFrame({"cured": list("yynynnnyn")})
    arm = pd.Series(list("AAAABBBBB"), name="arm")
    table = permutation_test(
        outcome, arm, statistic="fisher", reference="B", alternative="greater"
    ).table
    assert table["term"][0] == "arm: A vs B"
    assert table["effect"][0] == pytest.approx(3 / 4 - 1 / 5)
    assert table["p"][0] == pytest.approx(21 / 126)  # the hypergeometric tail
    assert permutation_test(outcome, arm).info["statistic"] == "chisq"
