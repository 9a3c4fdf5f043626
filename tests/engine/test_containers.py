"""Every public function gives one result, whatever holds the data and in whatever order."""

from decimal import Decimal
from functools import cache

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import permpipe
from permpipe import InputError, adjust_pvalues, permutation_test
from tests.methods.duration.short import fit

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
IDS, NAMES = [f"s{i}" for i in range(8)], ["urea", "crp", "sodium"]
ALL = {"permutations": 50_000, "threads": 1}  # every rearrangement, so that order cannot matter


def plain(data):
    return data.to_numpy() if data.ndim == 1 else {name: x.to_numpy() for name, x in data.items()}


def as_sparse(kind):
    return lambda data: kind(data.to_numpy()) if data.ndim == 2 else data.to_numpy()


def masked(data):
    return np.ma.masked_array(data.fillna(-999).to_numpy(), data.isna().to_numpy())


def arrow(data):
    if data.ndim == 2:
        return pa.Table.from_pandas(data, preserve_index=False)
    return pa.chunked_array([pa.Array.from_pandas(data)])


def polars(data):
    return pl.from_arrow(arrow(data))


WITH_IDS = {
    "pandas": lambda data: data,
    "nullable": lambda data: data.convert_dtypes(),
    "pandas on arrow": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda data: data.astype(object),
    "DataArray": xr.DataArray,
    "Dataset": lambda data: data.to_xarray(),
    "AnnData": lambda data: anndata.AnnData(data) if data.ndim == 2 else data,
    "dict of Series": lambda data: dict(data.items()),
    "arrow with an index": lambda data: pa.Table.from_pandas(data) if data.ndim == 2 else data,
}
WITH_NAMES = {
    "dict": plain,
    "polars": polars,
    "lazy polars": lambda data: polars(data).lazy() if data.ndim == 2 else polars(data),
    "pyarrow": arrow,
    "records": lambda data: data.to_records(index=False) if data.ndim == 2 else data.array,
}
BARE = {
    "array": lambda data: data.to_numpy(),
    "by column": lambda data: np.asfortranarray(data.to_numpy()),
    "lists": lambda data: data.to_numpy().tolist(),
    "masked": masked,
    "csr_matrix": as_sparse(sparse.csr_matrix),
    "coo_array": as_sparse(sparse.coo_array),
}
CONTAINERS = WITH_IDS | WITH_NAMES | BARE
DTYPES = {
    "float32": lambda y: y.astype("float32"),
    "float16": lambda y: y.astype("float16"),
    "Float32": lambda y: y.astype("Float32"),
    "widened": lambda y: y.astype("float32").astype(float),
    "differences": lambda y: (y + 81.3) - 81.3,
    "Decimal": lambda y: y.map(lambda x: Decimal(str(x)), na_action="ignore"),
    "text": lambda y: y.map(str, na_action="ignore"),
}


@cache
def study(seed):
    """One-decimal values, so that there are ties. The last feature lacks one."""
    rng = np.random.default_rng(seed)
    y, again = (pd.DataFrame(x / 10, IDS, NAMES) for x in rng.integers(50, 58, (2, 8, 3)))
    y.iloc[rng.integers(8), 2] = np.nan
    return {
        "y": y,
        "again": ((y + again) / 2).round(1),
        "group": pd.Series(rng.permutation(["b", "a"] * 4), IDS, name="group"),
        "positive": pd.Series(rng.permutation([True, False] * 4), IDS),
        "site": pd.Series([1, 1, 1, 1, 2, 2, 2, 2], IDS),
        "age": pd.Series(rng.integers(300, 700, 8) / 10, IDS, name="age"),
    }


def difference(y, group):
    y, second = np.asarray(y, float), np.asarray(group) == "b"
    return np.nanmean(y[second], axis=0) - np.nanmean(y[~second], axis=0)


CALLS = {
    "t": lambda y, group, **_: permutation_test(y, group, adjust="maxt", **ALL),
    "wilcoxon": lambda y, group, site, **_: permutation_test(
        y, group, strata=site, statistic="wilcoxon", **ALL
    ),
    "covariate": lambda y, group, age, site, **_: permutation_test(
        y, group, covariates=age, strata=site, **ALL
    ),
    "function": lambda y, group, **_: permutation_test(y, group, statistic=difference, **ALL),
    "null_f": lambda y, group, **_: permpipe.null_f_test(y, group, moderate=True, **ALL),
    "contamination": lambda y, positive, **_: permpipe.contamination_test(
        y, positive, percentages=[0, 25], direction="both", **ALL
    ),
    "scan": lambda y, positive, **_: permpipe.skewness_scan(y, positive, percentages=25, **ALL),
    "concordance": lambda y, again, **_: permpipe.concordance_test(
        y, again, null_value=[0, 0.3], permutations=99, threads=1
    ),
    "survival": lambda y, age, positive, site, **_: permpipe.survival_test(
        y, age, positive, strata=site, **ALL
    ),
}


@cache
def expected(call, seed):
    return CALLS[call](**study(seed)).table


def assert_same(found, wanted, names):
    """`names` are those of the columns in the order given, where the container has none."""
    feature = found["feature"].map(dict(zip("012", names, strict=True))).fillna(found["feature"])
    found, wanted = (
        x.drop(columns="term", errors="ignore").sort_values("feature", kind="stable")
        for x in (found.assign(feature=feature), wanted)
    )
    assert wanted["p"].notna().any()
    pd.testing.assert_frame_equal(
        found.reset_index(drop=True), wanted.reset_index(drop=True), rtol=1e-7, check_dtype=False
    )


@pytest.mark.parametrize("call", CALLS)
def test_every_container_in_any_order(call):
    for number, (name, hold) in enumerate(CONTAINERS.items()):
        rng, seed = np.random.default_rng(number), number % 2
        rows, columns, given = rng.permutation(IDS), rng.permutation(NAMES), {}
        for key, data in study(seed).items():
            rows = rng.permutation(IDS) if name in WITH_IDS else rows
            columns = columns if name in BARE else rng.permutation(NAMES)
            given[key] = hold(data.loc[rows, columns] if data.ndim == 2 else data.loc[rows])
        found = CALLS[call](**given).table
        assert name in BARE or set(found["feature"]) == set(NAMES), name
        assert_same(found, expected(call, seed), columns)


@pytest.mark.parametrize("call", CALLS)
def test_every_dtype(call):
    for number, (name, convert) in enumerate(DTYPES.items()):
        if (call, name) == ("survival", "text"):  # where text means groups
            continue
        given = study(seed := number % 2)
        given = given | {key: convert(given[key]) for key in ("y", "again")}
        assert_same(CALLS[call](**given).table, expected(call, seed), NAMES)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int64", "int64[pyarrow]"])
def test_whole_numbers_do_not_wrap_round(dtype):
    given = study(0) | {x: (study(0)[x].fillna(5) * 20).round() for x in ("y", "again")}
    narrow = given | {x: given[x].astype(dtype) for x in ("y", "again")}
    for name in ("t", "concordance", "contamination", "null_f"):
        assert_same(CALLS[name](**narrow).table, CALLS[name](**given).table, NAMES)


@pytest.mark.parametrize("name", [x for x in CONTAINERS if x != "dict of Series"])
def test_adjust_pvalues(name):
    rng = np.random.default_rng(0)
    p, weights = pd.Series(rng.random(8) / 4, IDS), pd.Series(rng.random(8), IDS)
    p.iloc[3] = np.nan
    wanted = pd.Series(adjust_pvalues(p.to_numpy(), "bh", weights=weights.to_numpy()), IDS)
    rows, hold = rng.permutation(IDS), CONTAINERS[name]
    weights = weights[rng.permutation(IDS) if name in WITH_IDS else rows]
    assert_allclose(adjust_pvalues(hold(p[rows]), "bh", weights=hold(weights)), wanted[rows])


def test_a_list_of_p_values_with_na():
    assert_array_equal(adjust_pvalues([0.1, pd.NA], "bh"), [0.1, np.nan])


TABLES = WITH_NAMES | {x: WITH_IDS[x] for x in ("nullable", "objects", "Dataset")}


def test_surveys_in_every_container_and_order():
    schedules = pd.DataFrame({"person": np.arange(60).repeat(12), "day": [*range(0, 36, 3)] * 60})
    options = {"duration": np.full(10, 0.1), "sensitivity": 0.9}
    tests, rng = permpipe.simulate_survey(schedules, **options), np.random.default_rng(0)
    for hold in TABLES.values():
        given = schedules.sample(frac=1, random_state=rng)[["day", "person"]]
        found = permpipe.simulate_survey(hold(given.reset_index(drop=True)), **options)
        pd.testing.assert_frame_equal(found, tests, check_dtype=False)
    options = {"window": (1, 30), "sensitivity": 0.9, "max_duration": 15, "draws": 10}
    wanted = fit(tests, **options).table
    for hold in TABLES.values():
        given = tests.sample(frac=1, random_state=rng, axis=1).sample(frac=1, random_state=rng)
        given = given.astype({"day": "float32"}).reset_index(drop=True)
        pd.testing.assert_frame_equal(fit(hold(given), **options).table, wanted)


def test_ids_that_do_not_match_are_refused():
    y, group = study(0)["y"], study(0)["group"]
    with pytest.raises(InputError, match="other sample ids"):
        permutation_test(xr.DataArray(y), xr.DataArray(group.rename(str.upper)))
    with pytest.raises(InputError, match="dimensions"):
        permutation_test(xr.DataArray(np.zeros((8, 2, 2))), group)
    with pytest.raises(InputError, match="Convert this set"):
        permutation_test({1, 2, 3}, group)


def test_the_reference_is_an_enums_first_level_and_not_the_first_row():
    y, labels = study(0)["y"], ["b", "a"] * 4
    kinds = {"b vs a": pl.Categorical, "a vs b": pl.Enum(["b", "a"])}
    for term, kind in kinds.items():
        for group in (pl.Series("g", labels, kind), pl.DataFrame({"g": labels}, {"g": kind})):
            assert permutation_test(y, group, threads=1).table["term"][0].endswith(term)
