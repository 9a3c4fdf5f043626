"""A statistic is one object: this one follows docs/architecture.md."""

from itertools import combinations

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from permpipe import permutation_test
from permpipe.methods.permutation.statistics import STATISTICS
from permpipe.methods.permutation.statistics.base import Statistic


class Medians(Statistic):
    name, title = "medians", "difference of medians"

    def fits(self, setting):
        return (
            setting.groups == 2 and setting.only_shuffled and not (setting.text or setting.strata)
        )

    def compute(self, y, x):
        tested = x[:, 0] == 1
        spread = np.nanmedian(abs(y - np.nanmedian(y, axis=0)), axis=0)
        return (np.nanmedian(y[tested], axis=0) - np.nanmedian(y[~tested], axis=0)) / spread


def test_a_statistic_in_numpy_equals_enumeration(monkeypatch):
    monkeypatch.setitem(STATISTICS, Medians.name, Medians())
    group = np.arange(11) >= 5
    y = (stats.t(3).rvs((11, 4), random_state=0) + 3 * np.outer(group, [1, 0, 0, 1])).round(1)
    y[2, 1] = np.nan
    table = permutation_test(y, group, statistic="medians", adjust=["maxt", "minp"]).table
    splits = [~np.isin(range(11), x) for x in combinations(range(11), 5)]
    null = abs(np.array([Medians().compute(y, x[:, None]) for x in splits]))
    assert_allclose(table["p"], (null >= null[0] - 1e-9).mean(axis=0))
    assert_allclose(table["p_maxt"].min(), (null.max(axis=1) >= null[0].max() - 1e-9).mean())
    assert table[["effect", "p_parametric"]].isna().all(axis=None)
