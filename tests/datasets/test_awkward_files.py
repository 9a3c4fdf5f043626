"""Files that were once misread or refused, each from its config and from `init --from`."""

import numpy as np
import pytest
import yaml

from permpipe.data.sources import MatrixSource
from permpipe.errors import InputError
from permpipe.formats.registry import read_sets
from permpipe.workflow.checkpoints import read_result
from permpipe.workflow.config import Config
from permpipe.workflow.planner import Planner
from tests.cases import CASES, checked, config_of, normalized, raw, sizes, started
from tests.inline import run_inline

TWO = ("control", "treated")
TCGA = "TCGA-ZZ-9001-01A-01"


@pytest.mark.parametrize(
    ("file", "name", "shape", "cell", "logged", "group"),
    [
        (
            "class-row/peaks.csv",
            "words",
            (10, 30),
            ("S10", "compound01", 73391.7),
            True,
            ("Label", "WT", 5),
        ),
        (
            "class-row/peaks-coded.csv",
            "coded",
            (10, 30),
            ("S1", "compound01", 22054.1),
            True,
            ("Label", "0", 5),
        ),
        (
            "featurecounts-paths/counts.txt",
            "study",
            (10, 40),
            ("S10", "GENE001", 2077),
            True,
            ("group", "control", 5),
        ),
        (
            "gct-wide-metadata/wide.gct.gz",
            "study",
            (800, 6),
            None,
            False,
            ("group", "control", 400),
        ),
        ("gds-full-numeric-ids/GDS9999_full.soft", "study", (8, 30), None, False, None),
        (
            "genomestudio-beta/methylation.txt",
            None,
            (6, 40),
            ("S6", "cg99000040", 0.47097),
            False,
            ("group", "control", 3),
        ),
        (
            "geo-carriage-return/series_matrix.txt",
            None,
            (6, 30),
            ("GSM999002601", "900001_at", 11.9),
            False,
            ("treatment", "control", 3),
        ),
        (
            "geo-packed-characteristics/series_matrix.txt",
            None,
            (10, 120),
            None,
            False,
            ("status", "case", 5),
        ),
        (
            "illumina-non-normalized/non-normalized.txt",
            None,
            (6, 60),
            ("SAMPLE 6", "ILMN_9900001", 3960.6),
            True,
            None,
        ),
        (
            "illumina-non-normalized/non-normalized-numbered.txt",
            None,
            (6, 60),
            ("SAMPLE 1", "ILMN_9900001", 1256.8),
            True,
            None,
        ),
        (
            "init-matrix-as-table/mirna.tsv",
            None,
            (8, 120),
            ("S1", "syn-miR-9001", 8.62),
            False,
            ("group", "control", 4),
        ),
        (
            "init-matrix-as-table/panel.csv",
            None,
            (8, 15),
            ("S8", "CYT01", 8.41),
            False,
            ("group", "control", 4),
        ),
        (
            "init-wrong-group/series_matrix.txt",
            None,
            (12, 120),
            None,
            False,
            ("disease state", "healthy", 6),
        ),
        (
            "init-wrong-group/series_matrix_2.txt",
            None,
            (12, 120),
            None,
            False,
            ("agent", "drug", 6),
        ),
        (
            "magetab-two-headers/expression.data.txt",
            "expression",
            (6, 40),
            (f"{TCGA}R-9999-07", "GENE001", -1.728),
            False,
            None,
        ),
        (
            "magetab-two-headers/methylation.data.txt",
            "methylation",
            (6, 40),
            (f"{TCGA}D-9999-05", "cg99000001", 0.8196),
            False,
            None,
        ),
        (
            "maxquant/proteinGroups.txt",
            "study",
            (6, 33),
            ("ctrl_1", "X99001", 15979000),
            True,
            ("group", "ctrl", 3),
        ),
        (
            "nanostring-class-first/counts.tsv",
            "study",
            (8, 34),
            ("S8", "GENE001", 392),
            True,
            ("group", "control", 4),
        ),
        (
            "not-available-as-group/expression.tsv",
            "study",
            (19, 30),
            None,
            False,
            ("response", "responder", 5),
        ),
        (
            "numeric-annotation-as-sample/peaks.csv",
            "peaks",
            (6, 50),
            ("S1", "F001", 50727),
            True,
            None,
        ),
        (
            "numeric-annotation-as-sample/betas.tsv",
            "betas",
            (6, 50),
            ("S1", "cg99000001", 0.243),
            False,
            None,
        ),
        (
            "numeric-annotation-as-sample/genes.tsv",
            "genes",
            (6, 50),
            ("S1", "GENE001", 8.12),
            False,
            None,
        ),
        (
            "olink-long/npx.csv",
            "study",
            (12, 15),
            ("S12", "PROT15", 1.783),
            False,
            ("Treatment", "control", 6),
        ),
        (
            "sdrf-repeated-rows/expression.tsv",
            "study",
            (8, 30),
            None,
            False,
            ("Factor Value[compound]", "none", 4),
        ),
        (
            "sections-called-truncated/FinalReport.txt",
            "report",
            (4, 40),
            ("S4", "ILMN_9900001", 493.6),
            True,
            None,
        ),
        (
            "sheet-has-extra-samples/expression.tsv",
            None,
            (10, 30),
            None,
            False,
            ("group", "control", 5),
        ),
    ],
)
def test_matrices(tmp_path, file, name, shape, cell, logged, group):
    config = started(file, tmp_path)[0]
    for each, key in _both(config, file, name):
        dataset, final = raw(each, key), normalized(each, key)
        assert dataset.values.shape == shape
        assert cell is None or dataset.values.loc[cell[0], cell[1]] == cell[2]
        assert final.info["log2"] == logged
        apart = {"outlying-samples"} if file.startswith("not-available") else set()
        assert {x.code for x in final.warnings} - {"uneven-depths"} == apart
        if group:
            assert sizes(dataset, group[0])[group[1]] == group[2]
            assert len(sizes(dataset, group[0])) == 2
    if group:
        assert list(config.analyses["groups"].tested_columns()) == [group[0]]
    assert checked(config, tmp_path)["error"] == ""


def _both(config, file, name):
    return [(config, None)] + ([(config_of(file.split("/")[0]), name)] if name else [])


def result(project, config, dataset=None):
    """The first analysis's table, by feature."""
    entries = config.tree["datasets"]
    paths = {"matrix", "table", "samples", "annotation", "cel", "cdf", "sets"}
    tree = {
        part: {
            name: {k: str(config.folder / x) if k in paths else x for k, x in keys.items()}
            for name, keys in config.tree[part].items()
        }
        for part in ("datasets", "analyses")
    }
    project.config.write_text(yaml.safe_dump(tree))
    steps = run_inline(
        project.config, project.out, {"ingest", "normalize", "permute", "sweep", "pool", "adjust"}
    )
    wanted = dataset or next(iter(entries)), next(iter(tree["analyses"]))
    step = next(x for x in steps if (x.rule, x.dataset, x.analysis) == ("adjust", *wanted))
    folder = Planner(Config.read(project.config), project.out).plan.folder(step.id)
    return read_result(folder).table.set_index("feature")


@pytest.mark.parametrize(
    ("case", "name", "keys", "feature", "expected"),
    [
        ("below-limit", "right.yaml", {}, "titre", {"n": 16, "p": 392 / 12870}),
        ("cdf-other-version", "right.yaml", {}, "new20_at", {"effect": 1.3726}),
        ("gct-minus-666", "config.yaml", {}, "900001_at", {"n": 9, "effect": 0.03063}),
        ("gds-full-numeric-ids", "config.yaml", {}, "7900001", {"effect": 1.88625}),
        ("id-columns-tested", "config.yaml", {}, "sbp", {"effect": 10.857, "p_bh": 110 / 3432}),
        ("not-available-as-group", "config.yaml", {}, "GENE001", {"n": 10, "effect": 1.942}),
        (
            "statistical-packages",
            "config.yaml",
            {},
            "sbp",
            {"n": 11, "effect": -11.3667, "p": 7 / 462},
        ),
        (
            "unlogged-ratios",
            "config.yaml",
            {"normalize": {"log2": "true"}},
            "spot001",
            {"effect": 1.995},
        ),
        ("xlsx-decimal-comma", "config.yaml", {}, "crp", {"effect": 1.595833, "p": 2 / 924}),
        ("xlsx-decimal-comma", "config-advice.yaml", {}, "crp", {"effect": 1.595833}),
        ("xlsx-merged-cells", "config.yaml", {}, "*", {"n": 12, "effect": 3.25, "p": 4 / 924}),
        (
            "numbers-tested-as-categories",
            "config.yaml",
            {"format": {"missing": ["ND", "refused"]}, "beyond_limit": "tied"},
            "crp",
            {"n": 14},
        ),
    ],
)
def test_results(project, case, name, keys, feature, expected):
    table = result(project, config_of(case, name, **keys))
    row = table.iloc[0] if feature == "*" else table.loc[feature]
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("case", "name", "kind", "phrases"),
    [
        ("below-limit", "config.yaml", "warning", ["'<10'", "`beyond_limit`"]),
        ("below-limit", "config-advice.yaml", "warning", ["drops the lowest or highest"]),
        ("cdf-other-version", "config.yaml", "error", ["another chip", "`chip: MG_U74Av2`"]),
        ("copied-samples", "config.yaml", "warning", ["s01 = s02 = s03"]),
        ("counter-rows-as-genes", "config.yaml", "warning", ["'__no_feature', '__ambiguous'"]),
        ("counter-rows-as-genes", "config.yaml", "title", ["200 features"]),
        ("featurecounts-paths", "config.yaml", "note", ["'aligned/S1.sorted.bam'"]),
        ("gct-minus-666", "config.yaml", "note", ["-666 marks missing", "sex: F 5, M 4."]),
        ("id-columns-tested", "config.yaml", "note", ["'Sl. No', 'record_id', 'site_code', 'zip'"]),
        ("maxquant", "config.yaml", "note", ["7 rows", "2 under 'Reverse'", "18 cells"]),
        (
            "missing-list-drops-na",
            "config.yaml",
            "warning",
            ["'smoker', 'glucose'", '["-999", "NA"]'],
        ),
        (
            "missing-value-code",
            "config.yaml",
            "warning",
            ["-9 in 4 cells of 'bmi'", "`format.missing`"],
        ),
        (
            "mixed-log-and-linear-samples",
            "config.yaml",
            "warning",
            ["'S10', 'S11', 'S5'", "327 to 432"],
        ),
        (
            "not-available-as-group",
            "config.yaml",
            "note",
            ["'--', '[Not Available]', 'not collected'"],
        ),
        (
            "numbers-tested-as-categories",
            "config.yaml",
            "warning",
            ["`beyond_limit`", "'ND', 'refused'"],
        ),
        ("sdrf-repeated-rows", "config.yaml", "note", ["16 rows describe 8 samples", "70 "]),
        ("sections-called-truncated", "config.yaml", "note", ["left out 'Header', 'Control Probe"]),
        ("sections-called-truncated", "config.yaml", "error", ["RCC file that holds one sample"]),
        (
            "sheet-has-extra-samples",
            "config.yaml",
            "error",
            ["'S4', 'S9'", "`absent_samples: skip`"],
        ),
        ("tcga-clinical", "config.yaml", "title", ["24 rows, 4 numeric columns"]),
        (
            "unlogged-ratios",
            "config.yaml",
            "warning",
            ["unlogged ratios", "1.04", "`normalize.log2`"],
        ),
        ("viral-load-threshold", "config.yaml", "error", ["`positive_below`", "`positive_above`"]),
        (
            "xlsx-error-cells",
            "config.yaml",
            "warning",
            ["B3 (#NAME?)", "A6 (#REF!)", "'B4', 'B10', 'B12'"],
        ),
        ("zeros-in-logged-matrix", "config.yaml", "warning", ["237 cells are exactly 0"]),
    ],
)
def test_what_check_says(tmp_path, case, name, kind, phrases):
    said = checked(config_of(case, name), tmp_path)[kind]
    assert [x for x in phrases if x not in said] == [], said


@pytest.mark.parametrize(
    ("case", "keys", "missing"),
    [
        ("zeros-in-logged-matrix", {"format": {"missing": ["NA", "0"]}}, 237),
        ("missing-value-code", {"format": {"missing": ["NA", "-9"]}}, 4),
        ("missing-list-drops-na", {"format": {"missing": ["-999", "NA"]}}, 3),
        ("unlogged-ratios", {"normalize": {"log2": "true"}}, 0),
        ("sheet-has-extra-samples", {"absent_samples": "skip"}, 0),
    ],
)
def test_following_the_advice_settles_it(case, keys, missing):
    dataset = normalized(config_of(case, **keys))
    assert (dataset.warnings, dataset.values.isna().sum().sum()) == ((), missing)


@pytest.mark.parametrize(
    ("name", "message"),
    [("config.yaml", "line 2: .*non-breaking"), ("config-quotes.yaml", "line 3: .*curly")],
)
def test_a_config_pasted_from_a_web_page(name, message):
    with pytest.raises(InputError, match=message):
        Config.read(CASES / "config-nbsp" / name)


@pytest.mark.parametrize("name", ["limma.tsv", "deseq2.csv"])
def test_a_table_of_results(tmp_path, name):
    path = CASES / "results-table-as-matrix" / name
    with pytest.raises(InputError, match="results of an analysis"):
        started(path, tmp_path)
    assert "results of an analysis" in MatrixSource(matrix=path).read(1).warnings[0]


def test_counts_of_uneven_depth(project):
    config, _ = started("counts-depth/counts.tsv", project.folder)
    assert config.sources["counts"].normalize.method == "tmm"
    assert (result(project, config)["p_bh"] <= 0.05).sum() <= 1
    home = CASES / "counts-depth"
    source = MatrixSource(matrix=home / "counts.tsv", samples=home / "samples.csv")
    warning = source.normalized(source.read(1)).warnings[0]
    assert "137,665 (S5) to 456,900 (S7)" in warning
    assert "tmm" in warning


def test_matrix_market(tmp_path):
    for config in (config_of("mtx"), started("mtx/matrix.mtx", tmp_path)[0]):
        dataset = raw(config)
        assert (dataset.values.shape, dataset.values.sum().sum()) == ((12, 40), 1003)
        assert dataset.values.loc["CCGGACCTTTATTACA-1"].tolist()[:2] == [7, 0]
        assert dataset.annotation["symbol"].iloc[0] == "GENE001"
        assert sizes(dataset, "group") == dict.fromkeys(TWO, 6)
        assert len(next(iter(config.sources.values())).files()) == 4  # a new list reruns it
        assert checked(config, tmp_path)["error"] == ""


def test_a_family_file_gives_the_matrixs_own_platform():
    assert raw(config_of("family-first-platform")).annotation["symbol"].iloc[0] == "GENE1"
    config = config_of("family-first-platform", annotation_format={"sheet": "GPL1"})
    with pytest.raises(InputError, match="describes the platforms 'GPL99991', 'GPL99992'"):
        raw(config)


def test_gene_sets_in_columns(save):
    home = CASES / "gmx-read-as-gmt"
    unnamed = save((home / "sets.gmx").read_bytes(), "sets.txt")
    assert read_sets(unnamed) == read_sets(home / "sets.gmt")


def test_entrez_ids_are_kept():
    assert raw(config_of("gmt-entrez")).annotation["entrez"].iloc[1] == "990008"


def test_what_describes_the_samples(tmp_path):
    def sheet(file):
        return raw(started(file, tmp_path)[0]).sheet

    packed = sheet("geo-packed-characteristics/series_matrix.txt")
    assert packed.loc["GSM999002401", ["age", "sex"]].tolist() == ["54", "F"]
    assert (
        sheet("geo-carriage-return/series_matrix.txt")["storage"].iloc[1] == "frozen, thawed once"
    )
    olink = sheet("olink-long/npx.csv")
    assert olink.index[olink["QC_Warning"] == "Warning"].tolist() == ["S5"]
    assert "LOD" not in olink
    assert raw(config_of("gct-minus-666")).annotation["symbol"].isna().sum() == 2
    assert raw(config_of("tcga-clinical")).values.count().tolist() == [16, 8, 23, 18]


@pytest.mark.parametrize(
    "name", ["study.dta", "study12.dta", "study.sav", "study.xpt", "study.sas7bdat"]
)
def test_statistical_packages(tmp_path, name):
    dataset = raw(started(f"statistical-packages/{name}", tmp_path)[0])
    assert sizes(dataset, "arm") == {"Placebo": 6, "Drug": 6}
    expected = raw(config_of("statistical-packages")).values["sbp"]
    np.testing.assert_array_equal(dataset.values["sbp"], expected)
    assert np.isnan(expected["P05"])


def test_records_of_tests(tmp_path):
    loads = raw(config_of("viral-load-threshold", "right.yaml"))
    assert (loads.tables["tests"]["result"].sum(), len(loads.tables["episodes"])) == (140, 58)
    with pytest.raises(InputError, match="either"):
        raw(config_of("viral-load-threshold", "right.yaml", positive_below=40))
    warning = raw(config_of("xlsx-serial-dates")).warnings[0]
    assert "2021-01-01 to 2021-03-25" in warning
    assert "`date_format: excel`" in warning
    assert not raw(config_of("xlsx-serial-dates", "right.yaml")).warnings
    config, text = started("xlsx-serial-dates/swabs.csv", tmp_path)
    assert config.sources["swabs"].kind == "tests"
    assert "method: duration" in text


def test_two_series_merged(project):
    config = config_of("merge-series")
    both = normalized(config, "both")
    assert both.values.shape == (16, 100)
    assert both.values.loc[["GSM999002001", "GSM999002101"], "900001_at"].tolist() == [5.74, 7.2]
    assert both.batch_columns == ("dataset",)
    assert both.notes[0].count("loses 5 features") == 2
    table = result(project, config, "both")
    assert sorted(table.index[table["p_bh"] <= 0.05]) == [f"{900001 + x}_at" for x in range(10)]
    assert table.loc["900001_at", ["effect", "p"]].tolist() == pytest.approx(
        [1.1527, 1 / 3136], 1e-4
    )


def test_init_keeps_pairs_together(project):
    config, text = started("init-ignores-pairs/series_matrix.txt", project.folder)
    assert config.tree["analyses"]["groups"]["strata"] == "patient id"
    assert "12 pairs" in text
    assert "'P13', 'P14'" in text
    table = result(project, config)
    assert {f"{900001 + x}_at" for x in range(10)} <= set(table.index[table["p_bh"] <= 0.05])
    assert table.loc["900001_at", "effect"] == pytest.approx(0.8942, 1e-4)


def test_init_sees_two_methods_of_measuring(project):
    table = result(project, started("init-long-table/pressure.csv", project.folder)[0])
    assert table.loc["y", ["n", "estimate"]].tolist() == pytest.approx([20, 0.90891], 1e-5)
