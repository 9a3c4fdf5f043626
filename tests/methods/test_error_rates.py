"""Small seeded parts of the simulations in `validation`."""

import pytest

from validation.levels import CONDITIONS, DESIGNS, level, of_concordance, of_permutation
from validation.permutation import family_wise_error

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("different", [0, 3])
def test_family_wise_error(different):
    """The standard error is 0.7 points. Closed testing is conservative where features differ."""
    rates = family_wise_error(different, 1000)
    assert 0.01 < rates.pop("closed_fisher") < 0.066
    assert all(0.034 < rate < 0.066 for rate in rates.values())


def measured(design, statistic, condition, **options):
    (design,) = (x for x in DESIGNS if x.name == design)
    return level(of_permutation(design, statistic, **options), CONDITIONS[condition], studies=3)


@pytest.mark.parametrize("nuisance", ["freedman_lane", "huh_jhun"])
@pytest.mark.parametrize("condition", ["Skew", "Missing, skew"])
def test_level_with_a_correlated_covariate(nuisance, condition):
    found = measured("A number, covariate", "t", condition, nuisance=nuisance)
    assert 0.035 < found.rate < 0.065
    assert not found.warned


@pytest.mark.parametrize(
    ("design", "statistic", "condition"),
    [
        ("One sample", "t", "Skew"),
        ("One sample", "wilcoxon", "Skew"),
        ("Two groups", "wilcoxon", "Unequal, spread"),
        ("Two groups", "spearman", "Unequal, spread"),
        ("Three groups", "kruskal", "Unequal, spread"),
        ("An interaction", "t", "Unequal, spread"),
        ("Three groups, ordered", "t", "Unequal, spread"),
        ("Two groups", "sum", "Missing by group"),
        ("Two groups", "chisq_separated", "Missing by group"),
    ],
)
def test_a_level_that_fails_is_warned_of_and_no_other(design, statistic, condition):
    found = measured(design, statistic, condition)
    assert (found.rate > 0.07, found.warned) == (True, 1)
    for harmless in ("Ties", "Missing, skew" if design != "One sample" else "Normal"):
        found = measured(design, statistic, harmless)
        assert (found.rate < 0.065, found.warned) == (True, 0)


def test_skewed_differences_are_warned_of_in_concordance():
    row = of_concordance("ccc", 0.99)
    assert [level(row, CONDITIONS[x], studies=1).warned for x in ("Normal", "Skew")] == [0, 1]
