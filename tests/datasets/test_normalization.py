import numpy as np
import pandas as pd
import pytest

from permpipe.data.confounding import associated, batch_warnings, likely_batch_columns
from permpipe.data.log_scale import to_log2
from permpipe.data.normalization import normalize
from permpipe.data.quality import principal_components, sample_correlation, sample_quantiles
from permpipe.data.sources import MatrixSource
from tests.support import DATA


def stored(name):
    return pd.read_csv(DATA / "formats" / f"{name}.tsv", sep="\t")


@pytest.mark.parametrize("name", ["tied", "gapped"])
def test_quantiles_agree_with_limma(tmp_path, name):
    stored(name).to_csv(tmp_path / "matrix.csv")
    source = MatrixSource(matrix=tmp_path / "matrix.csv", normalize={"method": "quantile"})
    dataset = source.normalized(source.read(1))
    np.testing.assert_allclose(dataset.values.T, stored(f"{name}_limma"), rtol=1e-13)
    before = dataset.tables["quantiles"].query("stage == 'before'")
    np.testing.assert_allclose(before["q25"], stored(name).quantile(0.25))


def test_medians_are_made_equal_by_shifts():
    before = stored("gapped").to_numpy().T
    after = before.copy()
    normalize(after, "median")
    np.testing.assert_allclose(np.nanmedian(after, 1), np.nanmedian(before, 1).mean())
    assert np.nanstd(after - before, 1).max() < 1e-12


@pytest.mark.parametrize("method", ["median", "quantile"])
def test_untestable_features_change_no_other_and_stay_untestable(method):
    plain = stored("gapped").to_numpy().T.copy()
    extra = np.c_[np.full(6, 7.0), np.full(6, np.nan), [np.inf, *plain[1:, 40]]]
    extended = np.c_[plain, extra]
    assert (normalize(plain, method), normalize(extended, method)) == (0, 3)
    np.testing.assert_array_equal(extended[:, :-1], np.c_[plain, extra[:, :2]])
    # An analysis that leaves out the infinite sample must find the others normalised.
    np.testing.assert_allclose(extended[:, -1], [np.inf, *plain[1:, 40]])


@pytest.mark.parametrize("method", ["median", "quantile"])
def test_an_empty_sample_changes_no_other(method):
    plain = stored("tied").to_numpy().T.copy()
    extended = np.r_[plain, np.full((1, 60), np.nan)]
    normalize(plain, method)
    normalize(extended, method)
    np.testing.assert_array_equal(extended[:-1], plain)


def test_the_log_is_taken_only_of_unlogged_values():
    rng = np.random.default_rng(0)
    logged = rng.normal(8, 2, (4, 500))
    for values, taken in [
        (logged, False),
        (logged - 8, False),
        (logged + 25, False),
        (np.c_[logged, np.full((4, 50), 9999)], False),
        ((logged - 8) * 100, False),
        (2**logged, True),
        (2**logged - 100, True),
    ]:
        assert to_log2(values.copy(), None, None).logged == taken
    assert "logged already" in to_log2(logged.copy(), True, None).notices[1]


@pytest.mark.parametrize(
    ("floor", "expected", "cells"), [(None, [np.nan, np.nan, -1], 2), (2, [1, 1, 1], 3)]
)
def test_values_with_no_logarithm(floor, expected, cells):
    values = np.array([[-3, 0, 0.5, 1024, np.nan, np.inf, -np.inf]])
    scale = to_log2(values, None, floor)
    np.testing.assert_array_equal(values[0], [*expected, 10, np.nan, np.inf, -np.inf])
    assert scale.cells_affected == cells
    assert f"{cells} cells" in " ".join(scale.notices)


def test_quality_measures_agree_with_numpy_and_flag_a_scrambled_array():
    rng = np.random.default_rng(0)
    array = rng.normal(8, 2, 400) + rng.normal(0, 0.4, (10, 400))
    array[:5, :40] += 2
    assert sample_correlation(pd.DataFrame(array))[1] == []
    rng.shuffle(array[3])
    correlation, outliers = sample_correlation(pd.DataFrame(array))
    np.testing.assert_allclose(correlation, np.corrcoef(array), atol=1e-12)
    assert outliers == [3]
    left, singular, _ = np.linalg.svd(array - array.mean(0), full_matrices=False)
    scores, shares = principal_components(pd.DataFrame(array))
    np.testing.assert_allclose(scores.abs(), np.abs(left * singular)[:, :3], atol=1e-9)
    np.testing.assert_allclose(shares, (singular**2 / (singular**2).sum())[:3])


@pytest.mark.parametrize(
    "rows",
    [[[1.0]], [[0.1] * 3] * 5, [[np.nan] * 2] * 4, [[np.inf, 1, 2], [1e300, np.nan, 3]] * 3],
)
def test_quality_measures_take_degenerate_data(rows):
    values = pd.DataFrame(rows)
    assert sample_quantiles(values).shape == (len(rows), 5)
    assert np.isfinite(principal_components(values)[0]).all(axis=None)
    assert sample_correlation(values)[0].shape == (len(rows), len(rows))


def test_batch_columns_are_told_by_name():
    batches = ["Batch", "DateRun", "scan_date", "Plate ID", "extraction batch", "date"]
    others = ["platelets", "birth date", "running speed", "BrainRegion", "update"]
    assert likely_batch_columns(batches + others) == batches


def test_confounding():
    age = [str(20 + at) for at in range(24)]
    sheet = pd.DataFrame(
        {"nested": [*"a" * 12, *"b" * 12], "crossed": [*"ab" * 12], "age": age},
    ).assign(batch=np.repeat([*"pqrs"], 6))
    assert "completely" in batch_warnings(sheet, ["Nested"], ["batch"], [])[0]
    assert "of its variance" in batch_warnings(sheet, ["age"], ["batch"], [])[0]
    assert not batch_warnings(sheet, ["crossed"], ["batch"], [])
    assert not batch_warnings(sheet, ["nested"], ["batch"], ["batch"])
    assert associated(sheet["nested"], sheet["age"])
    assert associated(sheet["age"], sheet["age"])
    assert not associated(sheet["crossed"], sheet["age"].where(sheet.index > 0))
