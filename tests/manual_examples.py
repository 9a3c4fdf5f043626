"""What the Python of each page must find. A check takes the example's variables by name."""

from pathlib import Path

import numpy as np
from pytest import approx
from scipy.stats import f_oneway


def concordance(result, old, new, **_):
    covariances = np.cov(old, new)
    ccc = 2 * covariances[0, 1] / (covariances.trace() + (old - new).mean() ** 2)
    table = result.table
    assert list(table["null_value"]) == [0, 0.8]
    assert list(table["estimate"]) == approx([ccc, ccc])
    assert table["p"][0] == 1 / 10_001 < table["p"][1]
    assert 0.5 < table["lower_bound"][0] < ccc
    bias = result.tables["differences"]["mean_difference"].item()
    assert abs(bias) == approx(abs((new - old).mean()))


def contamination(result, iq, positive, **_):
    table = result.table.set_index("percentage")
    assert abs(table["difference"][0]) == approx(abs(iq[positive].mean() - iq[~positive].mean()))
    assert set(table["direction"]) == {"negatives_higher"}
    assert table["p"][10] < min(table["p"][0], 0.05), "relocation must bring the effect out"


def designs(result, **_):
    (row,) = result.table.itertuples()
    assert row.p < 0.05
    assert 0 < row.effect_lower < 0.3 < row.effect_upper


def duration(fit, figure, **_):
    assert fit.converged
    mean = fit.summary.set_index("quantity").loc["mean"]
    assert mean["lower"] < 3 * 7 < mean["upper"] < mean["lower"] + 5
    assert figure.axes[0].lines


def meta(summary, figure, **_):
    (row,) = summary.table.query("p_bh <= 0.05").itertuples()
    assert (row.feature, row.studies) == ("gene0", 8)
    assert row.effect_lower < 1.5 < row.effect_upper
    assert len(figure.axes[0].get_yticklabels()) == 9


def notices(result, **_):
    assert "moderation-would-help" in [notice.code for notice in result.notices]


def permutation(result, y, treated, median_difference, **_):
    assert list(result.table["statistic"]) == approx(median_difference(y, treated))
    assert list(result.table["p_maxt"] <= 0.05) == [True, False, False, False, False]
    assert result.null.shape == (999, 5)


def python(result, stored, two_groups, shared, y, sheet, **_):
    groups = [y.loc[ids] for ids in sheet.groupby("subtype").groups.values()]
    # With 89 patients, moderation hardly moves F.
    assert np.corrcoef(result.table["statistic"], f_oneway(*groups).statistic)[0, 1] > 0.99
    assert result.table["mean_ALL1/AF4"].to_numpy() == approx(groups[0].mean())
    assert (result.table["p_bh"] <= 0.05).sum() > (result.table["p_holm"] <= 0.05).sum()
    assert Path("p-values.png").read_bytes().startswith(b"\x89PNG")
    assert stored.info["headline"].startswith(f"{(stored.table['p_bh'] <= 0.05).sum():,} of ")
    first, second = (set(x.table.query("p_bh <= 0.05")["feature"]) for x in (stored, two_groups))
    assert shared.pairs["shared"].item() == len(first & second) > 0
    assert Path("upset.png").read_bytes().startswith(b"\x89PNG")


BY_PAGE = {
    f"{check.__name__}.md": check
    for check in (concordance, contamination, designs, duration, meta, notices, permutation, python)
}
