"""Small seeded parts of the simulations in `validation`."""

import pytest

from validation.permutation import family_wise_error, level_with_covariate


@pytest.mark.parametrize("different", [0, 3])
def test_family_wise_error(different):
    assert all(0 < rate < 0.1 for rate in family_wise_error(different, 150).values())


@pytest.mark.parametrize("nuisance", ["freedman_lane", "huh_jhun"])
@pytest.mark.parametrize("missing", [0, 0.15])
def test_level_with_a_correlated_covariate(nuisance, missing):
    assert 0.04 < level_with_covariate(20, True, missing, 20, nuisance=nuisance) < 0.06
