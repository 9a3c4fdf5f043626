"""Overlaps of simulated results, against set arithmetic on each result's own table."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import permpipe
from permpipe import InputError
from permpipe.result import Result

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")


def made(features, p, effect=None, **info):
    table = pd.DataFrame({"feature": list(features), "p": p})
    return Result("null_f", table if effect is None else table.assign(effect=effect), info)


def cells(column):
    return [None if x is pd.NA else x for x in column]


def test_a_cell_tells_up_down_no_direction_not_found_and_not_tested():
    signed = made("abcde", [0.01, 0.05, 0.2, np.nan, 0.01], [1, -1, 1, 1, np.nan])
    lenient = made("fcb", [0.3, 0.2, 0.1], alpha=0.25)
    strict = replace(signed, table=signed.table.assign(p_holm=[0.04, 0.2, 1, np.nan, 0.06]))
    strict = replace(strict, info={"adjust": ["holm", "bh"]})
    table = permpipe.overlap({"signed": signed, "feature": lenient, "strict": strict}).table
    assert {name: cells(x) for name, x in table.items()} == {
        "feature": list("abcdef"),
        "signed": [1, -1, 0, None, 2, None],
        "feature_": [None, 2, 2, None, None, 0],
        "strict": [1, 0, 0, None, 0, None],
    }


def test_pairs_and_intersections_equal_set_arithmetic():
    rng, results, sets = np.random.default_rng(0), [], {}
    for name in "1234":
        features = [f"g{i}" for i in rng.permutation(300)[:250]]
        results.append(made(features, rng.uniform(0, 0.1, 250), rng.normal(size=250)))
        table = results[-1].table
        queries = "p >= 0", "p <= 0.05", "p <= 0.05 and effect > 0", "p <= 0.05 and effect < 0"
        sets[name] = [set(table.query(x)["feature"]) for x in queries]
    overlap = permpipe.overlap(results)
    assert len(overlap.pairs) == 6
    for first, second, *counts in overlap.pairs.itertuples(index=False):
        (tested, a, up, down), (tested_too, b, up_too, down_too) = sets[first], sets[second]
        expected = [tested & tested_too, a & b, up & up_too | down & down_too]
        expected += [up & down_too | down & up_too, a & tested_too - b, b & tested - a]
        assert counts == [len(x) for x in (*expected, a - tested_too, b - tested)]
    patterns = Counter(
        tuple((x in up) - (x in down) if x in tested else None for tested, _, up, down in each)
        for each in [sets.values()]
        for x in set().union(*(own[1] for own in each))
    )
    rows = map(cells, overlap.intersections.itertuples(index=False))
    assert {tuple(pattern): size for *pattern, size in rows} == patterns


def test_terms_are_lists_but_a_survival_tests_terms_are_not():
    rng, groups = np.random.default_rng(1), np.repeat(list("abc"), 10)
    y = pd.DataFrame(rng.normal(size=(30, 3)), columns=list("xyz"))
    y["x"] += 5 * (groups == "b") - 5 * (groups == "c")
    terms = permpipe.permutation_test(y, pd.Series(groups, name="g"), statistic="t", alpha=0.01)
    table = permpipe.overlap(terms).table.set_index("feature")
    assert table.to_dict("list") == {"g: b vs a": [1, 0, 0], "g: c vs a": [-1, 0, 0]}
    time = np.exp(rng.normal(0, 0.3, 30) - y["z"])
    death = permpipe.survival_test(y, time, np.arange(30) % 5 > 0, alpha=0.01)
    table = permpipe.overlap({"terms": terms, "death": death}).table
    assert list(table) == ["feature", "terms / g: b vs a", "terms / g: c vs a", "death"]
    assert list(table["death"]) == [0, 0, 1]


def test_ranks_keep_their_direction_against_an_outlier():
    y, treated = np.r_[np.arange(23.0), -1000], np.arange(24) >= 12
    ranks = permpipe.permutation_test(y, treated, statistic="wilcoxon")
    assert ranks.table["effect"].item() < 0
    assert permpipe.overlap([ranks, ranks]).table["1"].item() == 1


def test_the_figures_show_the_counts_and_the_effects():
    first = made("abcde", [0, 0, 0, 0, 1], [1.0, 2, -3, 4, 5])
    second = made("abc", [0, 0, 1], [10.0, -20, 30])
    overlap = permpipe.overlap({"$\\x{$": first, "b" * 200: second})
    figure = overlap.plot()
    figure.draw_without_rendering()
    assert [x.get_text() for x in figure.axes[0].texts] == ["2", "1", "1"]
    both = overlap.plot(*overlap.counts["name"]).axes[0].collections[-1]
    assert both.get_offsets().tolist() == [[1, 10], [2, -20]]


def test_what_cannot_be_compared_or_drawn_is_refused():
    one = made("ab", [1, 1])
    for results, message in (
        (one, "needs two results"),
        ([], "needs two results"),
        ([one, one.table], "'2' is a DataFrame"),
        ([one, made("aa", [1, 1])], "two of its features have the name 'a'"),
        ([one, replace(one, method="concordance")], "does not test features"),
        ([one, Result("duration", pd.DataFrame({"day": [1]}))], "does not test features"),
    ):
        with pytest.raises(InputError, match=message):
            permpipe.overlap(results)
    nothing = permpipe.overlap([one, one])
    assert nothing.intersections.empty
    for names, message in (("", "Nothing was found"), ("12", "No feature has"), ("13", "'3' is")):
        with pytest.raises(InputError, match=message):
            nothing.plot(*names)
