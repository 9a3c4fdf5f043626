"""Summaries of survival results that are not two-sided log hazard ratios. Simulated data."""

import numpy as np
import pytest

from permpipe import InputError, meta_analysis, survival_test

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")


def trial(seed, **keys):
    arm = np.arange(80) % 2
    time = np.random.default_rng(seed).exponential(np.exp(-0.5 * arm))
    return survival_test(arm, time, time > 0, permutations=999, threads=1, **keys)


def test_a_side_that_the_effects_go_against_finds_nothing():
    summary = meta_analysis([trial(seed, alternative="less") for seed in range(3)])
    assert summary.table["p"][0] > 0.9


def test_effects_must_be_of_one_kind_and_have_no_margin():
    summary = meta_analysis([trial(seed, restricted_to=1) for seed in range(2)])
    assert summary.info["measure"] == "difference of means up to 1"
    with pytest.raises(InputError, match="each kind apart"):
        meta_analysis([trial(0), trial(1, restricted_to=1)])
    with pytest.raises(InputError, match="margin"):
        meta_analysis([trial(seed, alternative="less", margin=0.3) for seed in range(2)])
