import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import permpipe
from permpipe import InputError, PermpipeWarning, null_f_test
from permpipe.engine.tally import add_counts
from permpipe.methods.null_f.options import NullFOptions
from permpipe.methods.null_f.problem import NullFProblem
from tests.methods.null_f.oracle import as_fractions, pooled_p


def tied(seed, sizes, features=24, missing=0.0, offset=0.0):
    """One-decimal data in mixed order, in which every feature stays testable."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(list("abcdef"[: len(sizes)]), sizes))
    y = (offset + rng.normal(0, 0.25, (len(labels), 4 * features))).round(1)
    y[rng.random(y.shape) < missing] = np.nan
    notes = null_f_test(y, labels, permutations=1, scheme="across").table["note"]
    return y[:, notes.isna()][:, :features], labels


@pytest.mark.parametrize(
    ("sizes", "scheme", "missing", "offset"),
    [
        ((4, 5), "within", 0, 0),
        ((2, 3, 4), "within", 0, 1e6),
        ((3, 2, 3, 2), "within", 0, 0),
        ((4, 5), "within", 0.15, 0),
        ((3, 3), "across", 0, 0),
        ((3, 3), "across", 0.1, 100),
    ],
)
def test_enumeration_equals_exact_arithmetic(sizes, scheme, missing, offset):
    y, labels = tied(1, sizes, missing=missing, offset=offset)
    result = null_f_test(y, labels, scheme=scheme, split="ordered")
    statistic, p = pooled_p(as_fractions(y), labels, scheme)
    assert result.info["exact"]
    assert_allclose(result.table["statistic"], statistic, rtol=1e-6, atol=1e-9)
    assert_allclose(result.table["p"], p, rtol=1e-12)


@pytest.mark.parametrize("scheme", ["within", "across"])
@pytest.mark.parametrize("missing", [0, 0.15])
def test_kernel_counts_equal_the_plain_version(scheme, missing):
    y, labels = tied(2, (5, 8, 7), features=37, missing=missing)
    options = {"scheme": scheme, "split": "ordered", "permutations": 35, "seed": 4}
    shuffles = NullFProblem(y, labels, NullFOptions(**options)).rearrangements.draw(0, 35)
    p = pooled_p(as_fractions(y), labels, scheme, shuffles)[1]
    assert_allclose(null_f_test(y, labels, **options).table["p"], p, rtol=1e-12)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_bartlett_removes_what_scipy_would(missing):
    rng = np.random.default_rng(3)
    labels = np.repeat(list("abc"), [7, 8, 9])
    y = rng.standard_t(3, (24, 20))
    y[rng.random(y.shape) < missing] = np.nan
    options = {"scheme": "across", "split": "ordered", "permutations": 20, "homogeneity_alpha": 0.2}
    shuffles = NullFProblem(y, labels, NullFOptions(**options)).rearrangements.draw(0, 20)
    result = null_f_test(y, labels, **options)
    assert_allclose(result.table["p"], pooled_p(y.T, labels, "across", shuffles, 0.2)[1])
    assert 0.2 < result.info["share_removed"] < 0.7
    assert result.info["null_values"] == round(400 * (1 - result.info["share_removed"]))


def test_anova_columns_and_means():
    y, labels = tied(5, (5, 6, 7), missing=0.1)
    table = null_f_test(y, labels, permutations=10).table
    expected = stats.f_oneway(*(y[labels == x] for x in "abc"), nan_policy="omit")
    assert_allclose(table["f_anova"], expected.statistic, atol=1e-9)
    assert_allclose(table["p_anova"], expected.pvalue)
    assert_allclose(table["p_parametric"], stats.f.sf(table["statistic"], 2, table["n"] - 6))
    for level in "abc":
        assert_allclose(table[f"mean_{level}"], np.nanmean(y[labels == level], axis=0))


def test_untestable_features_keep_their_rows_and_change_nothing():
    y, labels = tied(6, (6, 6, 6))
    odd = np.tile(y[:, :1], 5)
    odd[:, 0], odd[:, 1], odd[3, 2] = 0.1, np.nan, np.inf
    odd[np.flatnonzero(labels == "a")[1:], 3] = np.nan
    odd[:, 4] = labels == "b"
    clean = null_f_test(y, labels, permutations=200).table
    mixed = null_f_test(np.c_[odd, y], labels, permutations=200).table
    assert mixed["note"][:5].nunique() == 5
    assert mixed[["p", "p_bh"]][:5].isna().all(axis=None)
    assert mixed[["p", "p_bh"]][5:].to_numpy().tolist() == clean[["p", "p_bh"]].to_numpy().tolist()
    assert null_f_test(odd, labels).table["p"].isna().all()


@pytest.mark.parametrize("scheme", ["within", "across"])
def test_threads_shards_feature_order_names_and_scale_change_nothing(scheme):
    y, labels = tied(7, (7, 8, 9), features=70, missing=0.05)
    options = {"scheme": scheme, "permutations": 700, "seed": 9}
    p = null_f_test(y, labels, threads=1, **options).table["p"].tolist()
    assert null_f_test(y, labels, threads=3, **options).table["p"].tolist() == p
    assert null_f_test(y[:, ::-1], labels, **options).table["p"].tolist() == p[::-1]
    assert null_f_test(y, [-ord(x) for x in labels], **options).table["p"].tolist() == p
    assert null_f_test(y * 1e200, labels, **options).table["p"].tolist() == p
    problem = NullFProblem(y, labels, NullFOptions(**options))
    counts = add_counts([problem.tally(0, 33), problem.tally(33, 700)])
    assert problem.finish(counts, 1).table["p"].tolist() == p


def test_level_with_unequal_variances_and_missing_values():
    from validation.null_f import unequal_variances

    for share in unequal_variances("within", features=20_000).values():
        assert 0.042 < share < 0.06


def test_labelled_groups_are_matched_by_id():
    y, labels = tied(8, (5, 5, 5))
    frame = pd.DataFrame(y, index=[f"s{i}" for i in range(15)])
    groups = pd.Series(labels, frame.index)
    expected = null_f_test(frame, labels, permutations=50).table
    pd.testing.assert_frame_equal(null_f_test(frame, groups[::-1], permutations=50).table, expected)
    with pytest.raises(InputError, match="other sample ids"):
        null_f_test(frame, groups.rename(str.upper))


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        ("aaaaab", {}, "'b' has only 1 sample"),
        ("aabbcc", {}, "only 2 samples"),
        ("aaaaaa", {}, "two groups"),
        ("aaabb", {}, "5 entries for 6 samples"),
        ("aaabbb", {"scheme": "acros"}, "Did you mean 'across'"),
        ("aaabbb", {"homogeneity_alpha": 0.05}, "only to `scheme: across`"),
        ("aaabbb", {"permutations": 0}, "permutations"),
        ("aaabbb", {"adjust": "maxt"}, "method: permutation"),
    ],
)
def test_bad_arguments_are_named(groups, options, message):
    with pytest.raises(InputError, match=message):
        null_f_test(np.arange(6.0), list(groups), **options)


def test_one_feature_is_too_few_to_pool():
    with pytest.warns(PermpipeWarning, match="only 1 feature"):
        result = permpipe.null_f_test([1.0, 2, 4, 7, 8, 12], list("aaabbb"))
    assert "all 9 rearrangements" in repr(result)
    (point,) = result.plot().axes[-1].collections[0].get_offsets()
    assert tuple(point) == pytest.approx((20 / 3, -np.log10(result.table["p"][0])))
