"""`direction: both`, and the warning of a paradox."""

import numpy as np
import pytest

from permpipe import InputError, contamination_test
from tests.methods.contamination import plain
from validation import contamination as validation
from validation.contamination import POSITIVE, paper_samples

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.errors.PermpipeWarning")
STATED = ("negatives_higher", "negatives_lower")


def test_equals_enumeration_of_each_direction():
    y, positive = np.random.default_rng(0).integers(0, 9, (9, 6)) ** 2 / 10, np.arange(9) % 3 == 1
    y[[1, 6], 2] = np.nan
    table = contamination_test(y, positive, percentages=[0, 25, 50], direction="both").table
    assert set(table["direction"]) == set(STATED)
    for trait, rows in table.groupby("feature"):
        sides = {
            name: plain.contamination(y[:, int(trait)], positive, [0, 25, 50], name, "one_sided")
            for name in STATED
        }
        for column in ("p", "p_any_percentage"):
            least = np.minimum(*(side[column] for side in sides.values()))
            np.testing.assert_allclose(rows[column], np.minimum(2 * least, 1))
        for name, side in sides.items():
            np.testing.assert_allclose(rows[f"p_{name}"], side["p"])
        for i, row in enumerate(rows.itertuples()):
            taken = sides[row.direction]
            assert taken["p"][i] == min(side["p"][i] for side in sides.values())
            assert row.difference == pytest.approx(taken["difference"][i])


def test_between_equal_p_values_it_takes_the_wider_gap():
    """More spread among the negatives widens the gap from either end."""
    y = np.random.default_rng(0).normal(0, np.where(POSITIVE, 1, 4)[:, None], (300, 50))
    both, higher, lower = (
        contamination_test(y, POSITIVE, percentages=30, direction=name, permutations=9).table
        for name in ("both", *STATED)
    )
    tied = higher["p"] == lower["p"]
    up, down = (abs(x["difference"] - x["expected_difference"])[tied] for x in (higher, lower))
    assert (both["direction"][tied] == "negatives_higher").equals(up > down)
    assert both["direction"][tied].nunique() == 2


def test_keeps_the_level_and_most_of_the_power_on_a_skewed_trait():
    rates = validation.null_rates("Log-normal to one decimal", "both", 3000, permutations=199)
    assert all(0.035 <= rate <= 0.062 for rate in rates)
    y = np.random.default_rng(1).lognormal(0.4 * ~POSITIVE[:, None], 1, (300, 500))
    stated, both, auto = (
        contamination_test(y, POSITIVE, percentages=10, direction=name, permutations=399)
        .table["p"]
        .le(0.05)
        .mean()
        for name in ("negatives_higher", "both", "auto")
    )
    assert both > 0.8 * stated > 3 * auto


def test_is_not_also_two_sided():
    with pytest.raises(InputError, match="Remove `alternative: two_sided`"):
        contamination_test(np.arange(300), POSITIVE, direction="both", alternative="two_sided")


def test_marks_that_chance_explains_give_no_warning():
    marked, warned = validation.paradox_warned(lambda rng: rng.normal(size=(300, 60)), 30)
    assert marked > 0.6 and warned <= 0.1


def test_a_lone_trait_with_the_paradox_is_warned_of():
    marked, warned = validation.paradox_warned(lambda rng: paper_samples(rng, 1, 20, 10, 5), 10)
    assert marked == warned > 0.3
