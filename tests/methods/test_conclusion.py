"""Margins by feature, and the headline that they lead to. All numbers are made up."""

import numpy as np
import pandas as pd
import pytest

from permpipe import InputError
from permpipe.methods.joint.conclusion import conclusion
from permpipe.methods.joint.margins import Margins
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.result import Result


def margins(ratio=None, **keys):
    return Margins.of(PermutationOptions.model_construct(**keys), ["a", "b", "c"], ratio)


def test_features_that_are_not_named_keep_the_usual_null():
    found = margins(margin={"a": -1, "c": -2}, alternative={"a": "greater", "c": "equivalent"})
    np.testing.assert_array_equal(found.columns()["margin"], [-1, np.nan, 2])
    offset, sides = found.null_values(lambda at: np.array([5, 5, 0.5]) - at)
    assert (offset.tolist(), sides) == ([-1, 0, 2], ["greater", "two_sided", "less"])
    assert not margins()
    assert margins().columns() == {}


def test_equivalence_takes_the_side_that_is_harder_to_reject():
    effects, found = np.array([-0.2, 0.2, -3]), margins(margin=1, alternative="equivalent")
    offset, sides = found.null_values(lambda at: effects - at)
    assert (offset.tolist(), sides) == ([-1, 1, -1], ["greater", "less", "greater"])


def test_a_ratio_is_a_logarithm_and_a_round_logarithm_warns():
    ratio = margins("hazard ratio", margin_ratio=0.8, alternative="equivalent")
    assert ratio.values == pytest.approx(np.log(1.25))
    for margin, codes in (1.3, ["margin-scale"]), (np.log(2), []), (0.26, []):
        found = margins("odds ratio", margin=margin, alternative="less")
        assert [x.code for x in found.warnings] == codes


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"margin": 1, "alternative": "two_sided"}, "margin"),
        *(({"margin": x}, "margin") for x in (np.inf, True, "1", [1, 2], {"d": 1})),
        ({"margin": 0, "alternative": "equivalent"}, "alternative"),
        ({"margin": {"a": 1}, "alternative": "equivalent"}, "alternative"),
        ({"margin_ratio": 1.3}, "margin_ratio"),
        ({"margin_ratio": 0, "ratio": "odds ratio"}, "margin_ratio"),
    ],
)
def test_a_margin_that_means_nothing_is_refused(keys, key):
    with pytest.raises(InputError) as caught:
        margins(**{"alternative": "less"} | keys)
    assert caught.value.key == key


def headline(*rows, **info):
    usual = {"feature": "pain", "term": "arm", "p": 0.01, "margin": -1.0, "alternative": "greater"}
    usual |= {"effect": 0.1, "effect_lower": -0.7, "effect_upper": 0.9}
    table = pd.DataFrame([usual | row for row in rows])
    info = {"alpha": 0.05, "confidence": 0.95, "adjust": []} | info
    return conclusion(Result("permutation", table, info))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({}, "Non-inferiority was shown for pain (arm): the difference is 0.1 (95% interval -0.7"),
        ({"p": 0.2}, "Non-inferiority was not shown"),
        ({"margin": 1.0, "alternative": "less"}, "Non-inferiority was shown"),
        ({"alternative": "less", "p": 0.9}, "An effect beyond the margin was not shown"),
        ({"margin": 0.0, "p": 0.4}, "Superiority was not shown"),
        ({"margin": 1.0, "alternative": "equivalent"}, "had to lie between -1 and 1"),
        ({"shift": 0.3, "shift_lower": -0.2, "shift_upper": 0.6}, "the shift is 0.3"),
        ({"effect": np.nan}, "has no estimate"),
        ({"effect_lower": -1.1, "p": 0.04}, "it goes with a test at 0.025"),
    ],
)
def test_one_test_gets_a_sentence(row, words):
    assert words in headline(row)


def test_ratios_are_not_shown_as_logarithms():
    text = headline({"margin": np.log(1.3), "alternative": "less"}, ratio="hazard ratio")
    assert "the hazard ratio is 1.11" in text
    assert "below 1.3 " in text


def test_many_tests_are_counted():
    text = headline({}, {}, {"p": 0.3}, {}, {"margin": np.nan}, {"p": np.nan})
    assert text.startswith("Non-inferiority was shown in 3 of 4 tests")
    assert "Of 1 test with no margin, 1 had" in text
    assert text.endswith("1 more could not be tested.")
    assert headline({"margin": np.nan}) == ""
