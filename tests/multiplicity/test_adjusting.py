"""The warning of too few rearrangements follows the adjustment that discoveries go by."""

import numpy as np
import pytest

from permpipe import permutation_test


def floor_warnings(adjust):
    groups = np.arange(40) % 2
    y = np.random.default_rng(0).normal(size=(40, 2000))
    y[:, :3] += 4 * groups[:, None]
    result = permutation_test(y, groups, adjust=adjust, permutations=500)
    return result, [x for x in result.warnings if x.code == "too-few-rearrangements"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("first", ["bh", "holm", "storey"])
@pytest.mark.parametrize("later", ["maxt", "bonferroni"])
def test_a_later_adjustment_hides_no_warning(first, later):
    (result, found), (_, alone) = floor_warnings([first, later]), floor_warnings([first])
    assert (result.table[f"p_{first}"] > 0.05).all()
    assert len(found) == len(alone) == 1
    assert "`permutations: auto`" in found[0]


@pytest.mark.filterwarnings("ignore")
def test_there_is_none_where_the_first_adjustment_finds_something():
    result, found = floor_warnings(["maxt", "bh"])
    assert (result.table["p_maxt"] <= 0.05).sum() == 3
    assert found == []
