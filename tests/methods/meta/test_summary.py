"""Matching the studies, adding them up, and what is said of the sum."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from pytest import approx
from scipy import stats

from permpipe import InputError, meta_analysis, null_f_test, permutation_test, read_results
from permpipe.methods.meta import report
from permpipe.methods.meta.analysis import Meta
from permpipe.result import Result
from permpipe.workflow.checkpoints import write_result
from tests.methods.meta.studies import codes, run, stated, values

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
PROVENANCE = {"inputs": [{"file": "a", "sha256": "0"}], "settings": {}, "versions": {"x": "1"}}


def batches(count, mean, tau=0.0, seed=0):
    """Of 200 genes, of which the first 60 have an effect."""
    rng, real = np.random.default_rng(seed), np.arange(200) < 60
    effects = real * rng.normal(mean, tau, (count, 200)) + rng.normal(size=(count, 200))
    return [stated(x, np.sqrt(rng.chisquare(8, 200) / 8)) for x in effects]


def test_p_adds_z_scores_by_the_studies_sizes():
    results = [run(values(0, 8, 500), "aaaabbbb"), run(values(1, 32, 500), "ab" * 16)]
    result = meta_analysis(results)
    noise = result.tables["leave_one_out"]["noise"].to_numpy()
    assert noise == approx([1, 1], abs=0.1)
    z = [np.sign(x.table["effect"]) * stats.norm.isf(x.table["p"] / 2) for x in results]
    weights = np.sqrt([8, 32]) / noise
    assert list(result.table["statistic"]) == approx(weights @ z / np.hypot(*weights))
    assert list(result.table["n"].unique()) == [40]


def test_relabelling_changes_neither_weights_nor_probes():
    def summed(labels):
        results = [run(values(x, 6), labels) for x in range(3)]
        for result in results:
            result.table["symbol"] = [f"S{i // 4}" for i in range(40)]
        tables = meta_analysis(results).tables
        return list(tables["leave_one_out"]["weight"]), list(tables["study_effects"]["id"])

    first, second = summed("aaabbb"), summed("ababab")
    assert first[0] == approx(second[0])
    assert first[1] == second[1]
    assert len(set(first[1])) == 10  # the same in every batch


@pytest.mark.parametrize("test", ["z_scores", "random_effects"])
def test_without_a_study_is_the_analysis_of_the_others(test):
    results = batches(6, 2.5)
    results[2] = replace(results[2], table=results[2].table[20:])
    whole = meta_analysis(results, test=test)
    found = whole.table["p_bh"] <= 0.05
    others = [meta_analysis(results[:i] + results[i + 1 :], test=test).table for i in range(6)]
    for row, other in zip(whole.tables["leave_one_out"].itertuples(), others, strict=True):
        own = other["p_bh"] <= 0.05
        counts = [(own & found).sum(), (own & ~found).sum(), (~own & found).sum()]
        # The weights stay those of all studies.
        assert [row.kept, row.gained, row.lost] == approx(counts, abs=2)
    most = np.max([x["effect"][20:] for x in others], axis=0)
    assert list(whole.table["most_effect_without"][20:]) == approx(most)


def test_genes_that_some_lack_are_kept():
    first, second = stated([1, 2, np.nan], features=[*"abd"]), stated([-3, 5], features=[*"bc"])
    table = meta_analysis([first, second]).table.set_index("feature")
    assert table["studies"].to_dict() == {"a": 1, "b": 2, "c": 1, "d": 0}
    assert table["agreeing"].to_dict() == {"a": 1, "b": 1, "c": 1, "d": 0}
    own = ["effect", "effect_lower", "p"]
    assert list(table.loc["a", own]) == approx(list(first.table.loc[0, own]))
    assert table["note"]["a"] == "one study only"


def test_equal_effects_are_no_proof():
    table = meta_analysis([stated([1, 2]), stated([1, 3], 2.0)], test="random_effects").table
    assert list(table["p"].isna()) == [True, False]


@pytest.mark.parametrize("options", [{}, {"test": null_f_test}])
def test_another_reference_is_turned_round(options):
    first = run(values(0), **options)
    same, turned = (
        meta_analysis([first, run(values(1), reference=x, permutations=999, **options)])
        for x in "ab"
    )
    pd.testing.assert_frame_equal(same.table, turned.table)
    assert codes(turned) - codes(same) == {"effects-reversed"}


def test_a_batch_that_lacks_a_level_joins_the_term_that_it_has():
    whole = run(values(0, 12), "aaaabbbbcccc", contrasts="pairwise")
    table = meta_analysis([whole, run(values(1), "bbbbbccccc")]).table
    counts = table.groupby("term")["studies"].max().to_dict()
    assert counts == {"predictor: b vs a": 1, "predictor: c vs a": 1, "predictor: c vs b": 2}
    apart = meta_analysis([run(values(0)), run(values(1), "bbbbbccccc")])
    assert "study-compares-others" in codes(apart)
    assert apart.table["studies"].max() == 1


def test_an_interaction_under_another_reference_is_refused():
    sheet = pd.DataFrame({"u": [*"aabb" * 3], "v": [*"xy" * 6]})
    options = {"formula": "~ u * v", "test": "u:v", "permutations": 99}
    results = [
        null_f_test(values(i, 12), sheet, reference={"u": x}, **options) for i, x in enumerate("ab")
    ]
    with pytest.raises(InputError, match="same `reference`"):
        meta_analysis(results)


def test_symbols_match_across_platforms():
    symbols = ["TP53", "A /// B", "dl", "Dl", "X /// X", None, None]
    first = stated(range(1, 8), features=[*"pqrstu", "17"], symbols=symbols)
    symbols = ["Tp53", "B///A", "A", "Dl", "X", "---"]
    second = stated(range(3, 9), features=[*"12345", "17"], symbols=symbols)
    table = meta_analysis([first, second]).table
    expected = {"TP53": 2, "A /// B": 2, "dl": 1, "Dl": 2, "X": 2, "u": 1, "A": 1}
    assert table.set_index("feature")["studies"].to_dict() == expected


def test_ids_match_without_their_versions():
    first = stated([1, 2], features=["ENSG01.4", "AL627309.1"])
    second = stated([3, 4], features=["ENSG01.5", "AL627309.2"])
    assert list(meta_analysis([first, second]).table["studies"]) == [2, 1, 1]


def test_platforms_are_not_matched_by_their_ids():
    with pytest.raises(InputError, match=r"'2' shares no feature.*`match: symbol`"):
        meta_analysis([stated(1, features=["1007_s_at"]), stated(2, features=["ILMN_1"])])
    first, second = (
        stated(range(i, i + 6), symbols=[*x]) for i, x in enumerate(["ABCDEF", "FEDCBA"])
    )
    with pytest.raises(InputError, match="stand for other genes"):
        meta_analysis([first, second], match="feature")
    with pytest.raises(InputError, match="needs gene symbols"):
        meta_analysis([stated(1), stated(2)], match="symbol")


def test_the_same_samples_twice():
    again = run(values(0).iloc[:, :25], statistic="welch", seed=3, reference="b")
    with pytest.raises(InputError, match="'3' has the same effects as '1'"):
        meta_analysis([run(values(0)), run(values(1)), again])
    results = [run(values(0)), run(values(1))]
    for result, own in zip(results, "12", strict=True):
        result.info["samples"] = ["control", own]
    assert "studies-share-samples" in codes(meta_analysis(results))


def test_other_scales():
    logged = [run(values(0) + 8), run(values(1) + 8)]
    with pytest.raises(InputError, match=r"'3' is \d+ times.*logged"):
        meta_analysis([*logged, run(2 ** (values(2) + 8))])
    noisy = meta_analysis([*logged, run(4 * values(2))])
    assert "study-on-other-scale" in codes(noisy)
    assert noisy.tables["leave_one_out"]["weight"][2] < 0.05


def test_swapped_labels_and_differing_effects_are_warned_of():
    assert not meta_analysis(batches(6, 3)).warnings
    swapped = meta_analysis([*batches(5, 3), *batches(1, -3, seed=1)])
    (text,) = (x for x in swapped.warnings if x.code == "study-opposes-others")
    assert text.startswith("'6' goes the other way")
    assert "effects-differ" in codes(meta_analysis(batches(10, 0, tau=6)))
    assert "effects-differ" not in codes(meta_analysis(batches(10, 0, 6), test="random_effects"))


@pytest.mark.parametrize("results", [[], stated(1), [stated(1), "results/a/b"], {1: 0, "1": 0}])
def test_what_is_no_list_of_results(results):
    with pytest.raises(InputError, match="`results`"):
        meta_analysis(results)


@pytest.mark.parametrize("key", [{"where": {"sex": "f"}}, {"features": ["a"]}])
def test_selections_belong_to_the_analysis_that_is_summed(key):
    with pytest.raises(ValidationError, match="Move it there"):
        Meta(method="meta", of="de", **key)


@pytest.mark.parametrize("count", [0, 1, 3, 30])
def test_as_the_workflow_calls_it(count, tmp_path, monkeypatch):
    empty = Result("null_f", pd.DataFrame({"feature": [], "p": []}), {"nothing_to_test": "None."})
    results = {"empty": empty} | {f"<{i}>": x for i, x in enumerate(batches(count, 3))}
    analysis = Meta(method="meta", of="de")
    result = analysis.adjusted(analysis.summarize(results))
    result.info["headline"] = analysis.headline(result)
    write_result(tmp_path, result, {})
    stored = read_results(tmp_path)
    monkeypatch.setattr(report, "VALUE_CELLS", 6000)
    page = report.page("across", analysis, stored, PROVENANCE)
    assert "<0>" not in page
    if not count:
        assert "No study has tested any feature." in page
        return
    assert re.match(
        rf"\d+ of 200 features show an effect across {count} stud", stored.info["headline"]
    )
    assert "Stopping at the first look" in page
    assert ("first 100 of 200 rows" in page) == (count == 30)
    assert {"repeated-looks", "studies-empty"} <= codes(stored)
    assert stored.plot("G199").axes[0].get_title().startswith("g199")
    with pytest.raises(InputError, match="Did you mean"):
        stored.plot("g1999")


def test_errors_that_go_with_the_effects_are_warned_of():
    effects = np.random.default_rng(0).normal(size=(40, 30))
    assert "skew-adds-up" in codes(meta_analysis([stated(x, np.exp(x / 2)) for x in effects]))
    assert "skew-adds-up" not in codes(meta_analysis(batches(40, 1)))


def test_a_study_without_annotation_borrows_the_others_symbols():
    first = stated([1, 2, 3], features=["p_at", "q_at", "7"], symbols=[*"ABC"])
    table = meta_analysis([first, stated([4, 5, 6], features=["p_at", "B", "7"])]).table
    assert table.set_index("feature")["studies"].to_dict() == {"A": 2, "B": 2, "C": 1}


def test_the_test_of_the_mean_is_a_t_test():
    results = batches(8, 0)
    table = meta_analysis(results, test="random_effects").table
    plain = stats.ttest_1samp([x.table["effect"] for x in results], 0)
    assert list(table["statistic"]) == approx(plain.statistic)
    assert list(table["p"]) == approx(2 * stats.t.sf(table["statistic"].abs(), 7))


def test_genes_that_are_noisy_in_every_batch_are_no_discoveries():
    rng, genes = np.random.default_rng(0), 20_000
    variances, results = 2 / rng.chisquare(2, genes), []
    for _ in range(6):
        moderated = (2 + variances * rng.chisquare(2, genes)) / 4
        results.append(stated(rng.normal(0, np.sqrt(variances)), np.sqrt(moderated), df=4))
        results[-1].info.update(pool=True, df_prior=2.0)
    table = meta_analysis(results).table
    assert (table["statistic"].abs() > stats.norm.isf(0.0005)).mean() > 0.002
    assert 0.0003 < (table["p"] <= 0.001).mean() < 0.0013


def test_probes_are_chosen_so_that_a_pooled_prior_holds():
    rng, probes = np.random.default_rng(0), 3000
    means = rng.normal(size=probes)
    logs = 0.3 * means + rng.normal(0, 0.3, probes)  # of the standard deviations
    for moderate in (True, {"trend": False}):
        ys = [means + np.exp(logs) * rng.normal(size=(6, probes)) for _ in range(3)]
        results = [run(y, "aaabbb", null_f_test, moderate=moderate) for y in ys]
        for result in results:
            result.table["symbol"] = [f"S{i // 5}" for i in range(probes)]
        ids = meta_analysis(results).tables["study_effects"]["id"]
        chosen = results[0].table["feature"].isin(ids).to_numpy()
        assert means[chosen].mean() > 0.5
        assert (logs - 0.3 * means * (moderate is True))[chosen].mean() < 0.1


def test_one_large_study_does_not_decide_the_mean_effect():
    rng, results = np.random.default_rng(0), []
    for n in (400, 20, 20, 20, 20):
        results.append(stated(rng.normal(0, np.sqrt(0.09 + 4 / n), 4000), 2 / n**0.5, df=n - 2))
    assert 0.035 < (meta_analysis(results).table["p_random_effects"] <= 0.05).mean() < 0.06


def test_bare_numbers_are_doubted():
    def numbered(ids, *platforms):
        results = [stated(np.arange(9.0) + i, features=[*map(str, ids)]) for i in (1, 2)]
        for result, platform in zip(results, platforms, strict=False):
            result.info["platforms"] = [platform]
        return results

    assert "matched-by-number" in codes(meta_analysis(numbered(range(9))))
    assert not meta_analysis(numbered(range(9)), match="feature").warnings
    assert not meta_analysis(numbered(range(9), "GPL1", "GPL1")).warnings
    assert not meta_analysis(numbered(range(7, 900, 100))).warnings
    with pytest.raises(InputError, match="'1' is of GPL1, and '2' is of GPL2"):
        meta_analysis(numbered(range(9), "GPL1", "GPL2"))


def test_repeated_ids_and_signs_for_no_symbol():
    results = [stated([x, 5 * x], features=["TP53", "TP53#2"]) for x in (1, 2)]
    assert "repeats-matched-by-mean" in codes(meta_analysis(results))
    result = stated([1, 2, 3, 4], symbols=["?", ".", "unknown", "nan"])
    assert list(meta_analysis([result]).table["feature"]) == ["g0", "g1", "g2", "nan"]


def studies_by_term(results):
    return meta_analysis(results).table.groupby("term")["studies"].max().to_dict()


@pytest.mark.parametrize("test", [permutation_test, null_f_test])
def test_interactions_go_by_their_levels(test):
    sheets = [pd.DataFrame({"u": [*"aabb" * 3], "v": [*x * 6]}) for x in ("xy", "Xy", "xz")]
    options = {"formula": "~ u * v", "test": "u:v", "permutations": 99}
    results = [test(values(i, 12), x, **options) for i, x in enumerate(sheets)]
    assert studies_by_term(results) == {"u:v (b vs a, y vs x)": 2, "u:v (b vs a, z vs x)": 1}


@pytest.mark.parametrize("test", [permutation_test, null_f_test])
def test_contrasts_go_by_their_weights(test):
    first, same, turned, other = (
        run(values(i, 12), "aaaabbbbcccc", test, contrasts={"d": x})
        for i, x in [(0, "b - a"), (1, "b - a"), (1, "a - b"), (2, "c - a")]
    )
    expected = approx(list(meta_analysis([first, same]).table["effect"]))
    assert list(meta_analysis([first, turned]).table["effect"]) == expected
    assert studies_by_term([first, same, other]) == {"d (-1 a, +1 b)": 2, "d (-1 a, +1 c)": 1}


def test_terms_of_one_name_and_two_spellings():
    results = [run(values(i), "aaaaa" + x * 5, statistic="f") for i, x in enumerate("bbcc")]
    assert studies_by_term(results) == {"predictor: b vs a": 2, "predictor: c vs a": 2}
    assert "study-compares-others" in codes(meta_analysis(results))
    levels = ["tissue: a vs b", "tissue: c"]
    results = [run(values(i), levels * 5, null_f_test, reference=levels[i]) for i in (0, 1)]
    assert studies_by_term(results) == {"tissue: c vs tissue: a vs b": 2}


@pytest.mark.parametrize("test", [permutation_test, null_f_test])
def test_a_study_that_cannot_serve_is_left_out(test):
    skipped = {"skipped": {"reason": "No sample is 'a'.", "absent_level": True}}
    results = {"absent": Result("null_f", pd.DataFrame({"feature": [], "p": []}), skipped)}
    assert "studies-left-out" in codes(meta_analysis(results))
    results = {
        "two": run(values(0), test=test),
        "three": run(values(1), "aaabbbbccc", test),
    } | results
    result = meta_analysis(results)
    (text,) = result.warnings
    assert text.code == "studies-left-out"
    assert re.search("without 'three'.*'a', 'b', 'c'.*'absent'", text)
    assert result.info["studies"] == ["two"]
    assert "studies-empty" not in codes(result)
