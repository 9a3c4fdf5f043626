"""`adjust_within`, on simulated data: with `term`, a term has the adjusted p that it has alone."""

import numpy as np
import pandas as pd
import pytest

from permpipe import adjust_pvalues, permutation_test
from permpipe.methods.permutation.analysis import Permutation
from permpipe.report.paragraph import methods_paragraph

GROUP = pd.Series(np.repeat([*"ABCD"], 4), name="group")
CONTRASTS = {"c": "C - A", "none": "B - A", "d": "D - B"}


def values(features=120):
    y = np.random.default_rng(3).normal(size=(16, features))
    y[8:, : features * 3 // 4] += 4
    y[0, 1] = np.nan
    return y


def analyse(contrasts=CONTRASTS, features=120, **keys):
    keys = {"permutations": 500} | keys
    return permutation_test(values(features), GROUP, contrasts=contrasts, **keys)


def of_term(table, term):
    return table[table["term"] == term].reset_index(drop=True)


def notices(result):
    return {x.code: str(x) for x in result.notices}


@pytest.mark.parametrize(
    "keys",
    [
        {"adjust": ["bh", "storey", "hommel"]},
        {"adjust": ["bh", "holm"], "weights": {"3": 5}},
        {"adjust": "maxt"},
        {"adjust": ["kfwer", "minp", "maxt"], "k": 2},
        {"adjust": "closed_fisher", "features": 4},
        {"adjust": ["maxt", "bh"], "permutations": {"auto": True, "most": 1500}},
        {"pooled": True, "moderate": True},
        {"adjust": ["maxt", "kfwer"], "k": 2, "statistic": "wilcoxon", "permutations": 60},
    ],
    ids=str,
)
def test_a_term_is_adjusted_as_if_it_were_alone(keys):
    together = analyse(adjust_within="term", **keys)
    for name, text in CONTRASTS.items():
        alone = analyse({name: text}, **keys)
        pd.testing.assert_frame_equal(of_term(together.table, name), alone.table)
        if "pi0" in alone.info:
            assert together.info["pi0"][name] == alone.info["pi0"]
    assert "family-per-term" in notices(together)
    assert "count-depends-on-family" not in notices(together)
    assert "adjusted within each term" in methods_paragraph("Own.", together, {})


@pytest.mark.parametrize("keys", [{"adjust": ["maxt", "minp"]}, {"pooled": True}], ids=str)
def test_terms_between_and_within_subjects(keys):
    sheet = pd.DataFrame({"arm": np.repeat([*"ab"], 8), "day": [*"xy"] * 8})
    keys = keys | {"formula": "~ arm + day", "subject": np.arange(16) // 2, "permutations": 100}
    together = permutation_test(values(9), sheet, test=["arm", "day"], adjust_within="term", **keys)
    assert [x["exact"] for x in together.info["terms"].values()] == [True, False]
    for term in sheet:
        alone = permutation_test(values(9), sheet, test=term, **keys)
        pd.testing.assert_frame_equal(of_term(together.table, term), alone.table)


def test_enriched_sets_are_adjusted_within_a_term_and_combinations_span_the_terms():
    sets = {f"s{i}": [str(j) for j in range(i, i + 10)] for i in range(0, 120, 20)}
    keys = {"sets": sets, "combine": ["enrichment", "fisher"], "adjust": ["holm", "maxt"]}
    together = analyse(adjust_within="term", **keys).combined
    alone = analyse({"none": "B - A"}, **keys).combined
    pd.testing.assert_frame_equal(of_term(together, "none"), of_term(alone, "none"))
    spanning = together[together["method"] == "fisher"]
    np.testing.assert_array_equal(spanning["p_holm"], adjust_pvalues(spanning["p"], "holm"))


def test_one_family_is_the_default_and_says_what_depends_on_it():
    result = analyse()
    table, none = result.table, of_term(result.table, "none")
    np.testing.assert_array_equal(table["p_bh"], adjust_pvalues(table["p"], "bh"))
    shared = (none["p_bh"] <= 0.05).sum()
    assert shared > 0 == (adjust_pvalues(none["p"], "bh") <= 0.05).sum()
    assert f"'none' has {shared}, and 0 on its own" in notices(result)["count-depends-on-family"]
    assert "terms-share-family" in notices(result)
    assert "over all terms together" in methods_paragraph("Own.", result, {})
    assert not any("family" in code for code in notices(analyse({"c": "C - A"})))


def test_the_headline_counts_each_term():
    result = analyse(adjust_within="term")
    analysis = Permutation(dataset="d", method="permutation", predictor="group")
    c, d = ((of_term(result.table, x)["p_bh"] <= 0.05).sum() for x in "cd")
    assert analysis.headline(result).endswith(f"By term: {c} for c; 0 for none; {d} for d.")


def test_the_floor_is_judged_by_the_size_of_the_family():
    keys = {"contrasts": {"x": "B - A", "y": "D - C"}, "features": 20, "adjust": "holm"}
    assert "too-few-rearrangements" in notices(analyse(**keys))
    assert "too-few-rearrangements" not in notices(analyse(adjust_within="term", **keys))
