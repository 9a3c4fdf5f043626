"""What typed files declare: factors, refusals, dates, counts and logarithms. All is simulated."""

import datetime

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from scipy import stats

from permpipe import permutation_test
from permpipe.data.sources import MatrixSource, TableSource
from permpipe.engine.inputs import as_frame
from permpipe.errors import InputError
from permpipe.formats.registry import read_table
from permpipe.report.features import difference
from permpipe.workflow.config import Config
from tests.cases import CASES, checked, config_of, normalized, raw, started, warnings_of
from tests.inline import run_inline
from tests.support import DATA

SAVED = DATA / "formats" / "containers.RData"
DAYS = np.r_[1:9, 11:19]
ARM = ["a"] * 8 + ["b"] * 8


def matrix(path, sheet=None):
    return MatrixSource(matrix=path, format={"sheet": sheet}).read(1)


def said(folder, table, **analysis):
    keys = {"dataset": "d", "method": "permutation", "features": ["y"]} | analysis
    tree = {"datasets": {"d": {"table": str(table)}}, "analyses": {"a": keys}}
    return checked(Config(tree, folder, "config.yaml").checked(), folder)


def test_a_factor_of_numbers_is_fitted_as_groups(tmp_path):
    run_inline(
        CASES / "r-factor-of-numbers-is-a-slope" / "config.yaml",
        tmp_path,
        {"ingest", "normalize", "permute", "pool", "adjust"},
    )
    tables = [pd.read_parquet(x) for x in tmp_path.rglob("arm/**/results.parquet")]
    assert tables
    for table in tables:  # R's lm(y ~ arm + centre)
        assert [*table.loc[0, ["effect", "p_parametric"]]] == pytest.approx([-0.0466, 0.862], 1e-3)


@pytest.fixture
def factors(tmp_path):
    columns = {
        "y": np.random.default_rng(0).normal(size=24),
        "dose": pd.Categorical([2, 10, 50] * 8),
        "arm": pd.Categorical(["wt", "ko"] * 12, ["wt", "ko", "unused"]),
        "grade": pd.Categorical(np.repeat(["low", "mid", "high"], 8), ["low", "mid", "high"], True),
        "weight": pd.Categorical([f"{x}.5" for x in range(24)]),
    }
    pd.DataFrame(columns).to_parquet(tmp_path / "t.parquet")
    return tmp_path / "t.parquet"


def test_factors_keep_their_order_and_a_measurement_is_none(factors):
    dataset = TableSource(table=factors).read(1)
    assert dataset.info["factors"] == {
        "dose": ["2", "10", "50"],
        "arm": ["wt", "ko"],
        "grade": ["low", "mid", "high"],
    }
    assert list(dataset.values) == ["y", "weight"]


def test_continuous_makes_a_slope_of_a_factor(factors, tmp_path):
    assert "Reference: 2 for dose" in said(tmp_path, factors, predictor="dose")["note"]
    slope = said(tmp_path, factors, predictor="dose", continuous=["dose"])
    assert "dose holds numbers" in slope["note"]


def test_a_factor_of_text_keeps_its_signs_with_a_warning(factors, tmp_path):
    found = said(tmp_path, factors, predictor="arm")
    assert "Reference: ko" in found["note"]
    assert 'write `reference: {"arm": "wt"}`' in found["warning"]
    assert not said(tmp_path, factors, predictor="arm", reference="ko")["warning"]


def test_a_refusal_is_no_group(tmp_path):
    dataset = raw(started("labelled-refusal-is-a-group/survey.sav", tmp_path)[0])
    groups = [x for _, x in dataset.values["pulse"].groupby(dataset.sheet["smoker"])]
    assert stats.ttest_ind(*groups).pvalue == pytest.approx(0.0914, abs=1e-4)
    assert [x.code for x in warnings_of(dataset)] == ["undeclared-missing-code"]
    kept = raw(config_of("labelled-refusal-is-a-group", format={"missing": []}))
    assert set(kept.sheet["smoker"]) == {"No", "Yes", "Refused"}


def test_where_can_still_name_a_refusal(tmp_path):
    table = CASES / "labelled-refusal-is-a-group" / "survey.sav"
    keys = {"features": ["pulse"], "predictor": "smoker", "where": {"smoker": {"not": "Refused"}}}
    found = said(tmp_path, table, **keys)
    assert not found["error"]
    assert "No 9, Yes 9" in found["note"]


@pytest.mark.parametrize(
    ("labels", "left"),
    [
        (["No", "Yes", "Don't know/Not sure"], 2),
        (["No", "Yes", "-9. Refused"], 2),
        (["No", "Yes", "Prefer not to say"], 2),
        (["Operated", "Waiting", "Refused surgery"], 3),
        (["Complete", "Partial", "No response"], 3),
        (["Accepted", "Refused"], 2),
    ],
)
def test_labels_that_are_no_answer(tmp_path, labels, left):
    frame = pd.DataFrame({"x": range(len(labels)), "y": 1.5})
    named = {"x": dict(enumerate(labels))}
    pyreadstat.write_sav(frame, tmp_path / "t", variable_value_labels=named)
    assert read_table(tmp_path / "t").cells["x"].dropna().tolist() == labels[:left]


def test_statas_dates_are_not_tested(tmp_path):
    dataset = raw(started("stata-dates-tested-as-numbers/cohort.dta", tmp_path)[0])
    assert list(dataset.values) == ["weight"]
    assert dataset.sheet["seen"].equals(dataset.sheet["enrolled"])


@pytest.mark.parametrize(
    ("kind", "shown", "value", "read"),
    [
        ("dta", "%dD_m_Y", 366, "1961-01-01"),
        ("dta", "%tcDDmonCCYY_HH:MM", 90_000_000, "1960-01-02T01:00:00"),
        ("dta", "%tw", 53, "1961-01-08"),
        ("dta", "%tm", -1, "1959-12-01"),
        ("dta", "%tq", 5, "1961-04-01"),
        ("dta", "%td", 99_999_999, "99999999"),
        ("dta", "%ty", 2020, "2020"),
        ("xport", "MONYY7.", 366, "1961-01-01"),
        ("xport", "DTMONYY7.", 86_400, "1960-01-02"),
        ("xport", "DTDATE9.", 86_400 * 21_915, "2020-01-01"),
        ("xport", "DTHCAUS.", 3, "3"),  # a study's own format
        ("sav", "MOYR8", 86_400 * 18, "1582-11-01"),
    ],
)
def test_display_formats_of_dates(tmp_path, kind, shown, value, read):
    frame = pd.DataFrame({"x": [value, np.nan], "y": 1.5})
    getattr(pyreadstat, f"write_{kind}")(frame, tmp_path / "t", variable_format={"x": shown})
    assert read_table(tmp_path / "t").cells["x"].fillna("").tolist() == [read, ""]


@pytest.mark.parametrize("kind", ["pandas", "objects", "arrow", "polars"])
def test_durations_are_days(kind):
    stay = pd.DataFrame({"stay": pd.to_timedelta([*DAYS[:-1], None], unit="D")})
    types = {"objects": object, "arrow": "duration[ns][pyarrow]"}
    given = pl.from_pandas(stay) if kind == "polars" else stay.astype(types.get(kind, "m8[ns]"))
    np.testing.assert_array_equal(as_frame(given)["stay"], [*DAYS[:-1], np.nan])


def test_durations_are_tested_as_numbers_and_dates_are_refused():
    stay = pd.Series(pd.to_timedelta(DAYS, unit="D"), name="stay")
    table = permutation_test(stay, ARM, permutations=99, threads=1).table
    assert [*table.loc[0, ["effect", "statistic"]]] == pytest.approx([10, 8.165], 1e-3)
    with pytest.raises(InputError, match="'stay' holds dates"):
        permutation_test(stay + datetime.datetime(2020, 1, 1), ARM)


def test_durations_in_parquet(tmp_path):
    pd.DataFrame({"stay": pd.to_timedelta([36, None], unit="h"), "y": 1}).to_parquet(tmp_path / "t")
    assert read_table(tmp_path / "t").cells["stay"].dropna().tolist() == ["1.5"]


@pytest.mark.parametrize(
    "name",
    ["edger", "deseq", "taxa_in_rows", "taxa_in_columns", "both$counts", "nested$study$1"],
)
def test_rs_containers_of_counts(name):
    dataset = matrix(SAVED, name)
    assert dataset.values.loc["s2"].to_dict() == {"g1": 10, "g2": 20, "g3": 30, "g4": 40}
    assert dataset.sheet["dose"].tolist() == ["10", "2", "50"] * 2
    assert dataset.info["quantity"] == "counts"
    assert dataset.info["factors"]["dose"] == ["2", "10", "50"]


@pytest.mark.parametrize("name", ["shares", "both", "both$logs"])
def test_shares_and_logarithms_are_no_counts(name):
    assert "quantity" not in matrix(SAVED, name).info


def test_an_assay_is_chosen():
    path = CASES / "r-assay-cannot-be-chosen" / "study.rds"
    assert raw(config_of("r-assay-cannot-be-chosen")).info["quantity"] == "counts"
    assert "its assay 'tpm' (`sheet` in `format` can choose 'counts')" in matrix(path).notices[0]
    with pytest.raises(InputError, match=r"no table, matrix or assay 'reads'.*'tpm', 'counts'"):
        matrix(path, "reads")


def test_a_sheet_beside_a_list_is_not_taken_for_the_matrix():
    path = DATA / "formats" / "beside_its_sheet.RData"
    with pytest.raises(InputError, match=r"holds 'sheet', 'sets\$1'"):
        matrix(path)
    assert matrix(path, "sets$1").values.shape == (6, 4)
    assert read_table(path).cells.shape == (6, 1)


@pytest.mark.parametrize(
    ("file", "quantity"),
    [("r-list-of-expression-sets/gset.RData", None), ("phyloseq-object/ps.rds", "counts")],
)
def test_init_reads_a_list_of_one_set_and_phyloseq(tmp_path, file, quantity):
    dataset = raw(started(file, tmp_path)[0])
    assert dataset.info.get("quantity") == quantity
    assert dataset.sheet["group"].nunique() == 2


def test_a_layer_named_raw():
    assert raw(config_of("h5ad-layer-named-raw")).values.shape == (12, 30)


def test_natural_logarithms_are_not_called_log2(tmp_path):
    dataset = normalized(started("natural-log-called-log2/study.h5ad", tmp_path)[0])
    assert difference(dataset, "b", "a").title == "natural log fold change, b vs a"


@pytest.fixture(scope="module")
def layered(tmp_path_factory):
    counts = np.random.default_rng(0).poisson(40, (4, 5)).astype(float)
    layers = {"counts": counts, "raw": counts + 1, "other": counts / 7}
    data = anndata.AnnData(np.log10(1 + counts), layers=layers, uns={"log1p": {"base": 10}})
    data.raw = anndata.AnnData(counts[:, :3])
    data.obs["cluster"] = pd.Categorical([3, 1, 3, 1], [3, 1])
    for frame in (data.obs, data.var, data.raw.var):  # anndata cannot write Arrow's text
        frame.index = frame.index.astype(object)
    data.write_h5ad(path := tmp_path_factory.mktemp("layers") / "a.h5ad")
    return path


@pytest.mark.parametrize(
    ("layer", "width", "quantity", "base"),
    [
        (None, 5, "final", 10),
        ("counts", 5, "counts", None),
        ("other", 5, None, None),
        ("raw", 5, None, None),
        ("raw.X", 3, None, None),
    ],
)
def test_what_anndata_declares_of_each_layer(layered, layer, width, quantity, base):
    dataset = matrix(layered, layer)
    assert dataset.values.shape == (4, width)
    assert (dataset.info.get("quantity"), dataset.info.get("log_base")) == (quantity, base)
    assert dataset.info["factors"] == {"cluster": ["3", "1"]}


def test_a_container_whose_values_are_a_data_frame():
    dataset = matrix(DATA / "formats" / "frame_as_values.rds")
    assert dataset.values["g1"].to_dict() == {"s1": 1.5, "s2": 3, "s3": 5}
    assert dataset.sheet["arm"].tolist() == ["a", "b", "a"]
