"""Ways to be told "non-inferior" of a worse arm. The data are simulated."""

import numpy as np
import pandas as pd
import pytest

from permpipe import InputError, meta_analysis, permutation_test, survival_test
from permpipe.methods.joint.conclusion import conclusion

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
NEW = np.arange(200) % 2 == 1
ARM = pd.Series(np.where(NEW, "new", "standard"), name="arm")
TIME = np.random.default_rng(0).exponential(np.where(NEW, 0.5, 1))
QUICK = {"permutations": 199, "threads": 1}


def survival(x, time=TIME, **keys):
    return survival_test(x, time, time < 3, **QUICK | keys)


def test_the_headline_names_the_event_and_an_unchosen_control():
    outcome = pd.Series(np.where(TIME > 0.4, "cured", "failed"), name="outcome")
    result = permutation_test(outcome, ARM, margin=-0.1, alternative="greater", **QUICK)
    assert "risk of 'failed'" in conclusion(result) and "No `reference`" in conclusion(result)
    assert "No `reference`" not in conclusion(result, "new")


def test_the_headline_says_when_a_margin_is_for_one_unit():
    dose = pd.Series(np.arange(200) % 5 * 10, name="dose")
    keys = {"margin": 0.3, "alternative": "less"}
    for result in (survival(dose, **keys), permutation_test(TIME, dose, **keys, **QUICK)):
        assert "for each unit of dose" in conclusion(result)


@pytest.mark.parametrize("keys", [{}, {"statistic": "welch"}, {"resampling": "scores"}, None])
def test_arms_that_are_coded_by_their_dose_are_refused(keys):
    margin = {"margin": 0.3, "alternative": "less"}
    with pytest.raises(InputError, match="only the values 0 and 50"):
        if keys is None:
            survival(50 * NEW, **margin)
        else:
            permutation_test(TIME, 50 * NEW, **margin, **keys, **QUICK)


def test_a_margin_in_other_units_is_refused():
    with pytest.raises(InputError, match="percentage points"):
        permutation_test(1 + (TIME > 1), ARM, margin=-10, alternative="greater")
    with pytest.raises(InputError, match="units of `time`"):
        survival(ARM, restricted_to=0.5, margin=-30, alternative="greater")


def test_ties_and_few_events_are_warned_of():
    def codes(**keys):
        return {x.code for x in survival(ARM, alternative="less", **keys).warnings}

    assert "ties-at-margin" in codes(time=np.ceil(TIME), margin_ratio=1.5)
    assert "few-events-at-margin" in codes(restricted_to=0.04, margin=0.01)
    quiet = codes(margin_ratio=1.5) | codes(restricted_to=1, margin=0.1)
    assert not quiet & {"ties-at-margin", "few-events-at-margin"}


def test_equivalence_takes_no_sums_in_survival_either():
    with pytest.raises(InputError, match="correlation"):
        survival(ARM, margin_ratio=1.3, alternative="equivalent", combine="fisher")


def test_survival_effects_of_other_meanings_are_not_added():
    table = pd.DataFrame({"arm": ARM, "x": np.random.default_rng(1).normal(size=200)})
    keys = {"formula": "~ arm * x", "test": "arm:x"}
    with pytest.raises(InputError, match="reference"):
        meta_analysis([survival(table, **keys, reference=x) for x in ("new", "standard")])
    with pytest.raises(InputError, match="each kind apart"):
        meta_analysis([survival(ARM, restricted_to=x) for x in (0.3, 1)])
