"""Whatever was guessed: totals that go with a test, columns that drop out, and ids that are lost.

All data are simulated, but for the real counts and arrays of one test.
"""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import permutation_test
from permpipe.data.counts import are_counts
from permpipe.data.sources import MatrixSource, TableSource
from permpipe.errors import InputError
from permpipe.formats.feature_ids import find_ids
from permpipe.formats.registry import read_sets
from permpipe.multiplicity.sets.gene_sets import GeneSets
from permpipe.workflow.config import Config
from tests.cases import CASES, checked, config_of, normalized, raw, started

GENES = [f"ENSG{i:011}" for i in range(200)]
VERSIONED = [f"{x}.{i % 7 + 1}" for i, x in enumerate(GENES)]
SHEET = pd.DataFrame({"arm": np.repeat(list("ab"), 10), "pair": [*range(10)] * 2})
SHEET = SHEET.assign(age=np.arange(20) * 7 % 20 + 30).rename(index="s{:02}".format)
TREATED = (SHEET["arm"] == "b").to_numpy(float)


def codes(found):
    return [x.code for x in found.warnings]


def logs(shift=0.0, features=200):
    rng = np.random.default_rng(0)
    values = rng.normal(8, 1.5, features) + rng.normal(0, 0.3, (20, features))
    return pd.DataFrame(values + np.reshape(shift, (-1, 1)), SHEET.index, GENES[:features])


def study(folder, values, dataset=None, **analysis):
    values.T.to_csv(folder / "m.csv", index_label="gene")
    SHEET.to_csv(folder / "s.csv", index_label="sample")
    tree = {
        "datasets": {"d": {"matrix": "m.csv", "samples": "s.csv", **(dataset or {})}},
        "analyses": {"a": {"dataset": "d", "method": "permutation", "predictor": "arm"} | analysis},
    }
    return Config(tree, folder, "config.yaml").checked()


def test_filtered_counts(tmp_path):
    config = started("filtered-counts/counts.csv", tmp_path)[0]
    dataset = normalized(config)
    assert dataset.info["normalization"] == "tmm"
    p = stats.ttest_ind(*(x for _, x in dataset.values.groupby(dataset.sheet["group"]))).pvalue
    assert stats.false_discovery_control(p).min() > 0.05  # as with edgeR's TMM and limma


PAIRS = np.random.default_rng(1).normal(0, 2, 10)[SHEET["pair"]]


@pytest.mark.parametrize(
    ("values", "dataset", "analysis", "warned"),
    [
        (logs(TREATED / 2), {}, {}, True),
        (2 ** logs(TREATED / 2), {}, {}, True),
        (2 ** logs(TREATED / 2), {"normalize": {"log2": False}}, {}, True),
        (logs(TREATED / 2), {}, {"features": GENES[:3]}, True),
        (logs(SHEET["age"] / 20), {}, {"predictor": "age"}, True),
        (logs(TREATED / 2 + PAIRS), {}, {"strata": "pair"}, True),
        (logs(TREATED / 2 + PAIRS), {}, {"subject": "pair"}, True),
        (logs(TREATED / 2) + np.outer(TREATED, np.resize([-2, 0, 2], 200)), {}, {}, True),
        (logs(SHEET["age"] / 20), {}, {}, False),
        (logs(TREATED / 2), {"normalize": {"method": "median"}}, {}, False),
        (logs(TREATED / 2, features=12), {}, {}, True),
        (logs(features=12) + np.outer(TREATED, np.arange(12) < 4), {}, {}, False),
        (logs() + np.outer(TREATED, np.arange(200) < 60), {}, {}, False),
    ],
    ids=lambda x: str(x) if isinstance(x, dict | bool) else "",
)
def test_totals_that_go_with_the_test(tmp_path, values, dataset, analysis, warned):
    said = checked(study(tmp_path, values, dataset, **analysis), tmp_path)
    assert not said["error"]
    assert ("totals go with" in said["warning"]) == warned


def test_real_counts_and_arrays(shared):
    def read(name):
        return pd.read_csv(shared / name, sep="\t", index_col=0).to_numpy(float).T

    counts = read("studies/fission_counts.tsv.gz")
    arrays = np.rint(2 ** read("batch/GSE7191-data.txt"))
    for least in (0, 10, 50, 100):
        kept = counts[:, counts.min(0) >= least]
        assert are_counts(kept, None)
        assert are_counts(kept * np.resize([1, 0.9713], kept.shape[1]), None)
        assert not are_counts(arrays[:, arrays.min(0) >= least], None)
    assert not are_counts(counts / counts.sum(1)[:, None] * 1e6, None)
    assert not are_counts(np.rint(np.log2(counts + 1)), None)


def test_small_counts_and_other_whole_numbers():
    rng = np.random.default_rng(0)
    depths = rng.lognormal(0, 0.2, (12, 1))
    assert are_counts(rng.poisson(depths * rng.uniform(1, 30, 200)).astype(float), None)
    scores = rng.normal(50, 20, (12, 200)) + rng.normal(0, 10, (12, 1))
    assert not are_counts(np.rint(scores.clip(0, 100)), None)
    peaks = depths * rng.lognormal(16, 2, 200) * rng.lognormal(0, 0.4, (12, 200))
    assert not are_counts(np.rint(peaks), None)


@pytest.mark.parametrize("name", ["filtered", "unfiltered"])
def test_tpm_given_to_tmm(name):
    config = config_of("tpm-warning-lost-after-filter")
    assert "normalized-already" in codes(normalized(config, name))


def test_a_column_that_turns_text_and_serial_dates(tmp_path):
    for config in (config_of("column-turns-text"), started("column-turns-text/t.csv", tmp_path)[0]):
        dataset = raw(config)
        assert any("'change'" in x for x in dataset.warnings)
        analysis = next(iter(config.analyses.values()))
        assert analysis.study(dataset, {}).feature_names() == ["weight"]


def table(save, name, cells):
    text = pd.DataFrame({"age": range(len(cells)), name: cells}).to_csv(index=False)
    return TableSource(table=save(text)).read(1)


MEASURED = ["({}.5)", "{}.5-", "{} kg", "{}kg", "{}%", "${},200.50", "{},5 €", "1{}/80", "{} ± 2"]
OTHERS = ["P{}", "{}A", "2021-03-{}", "{}/03/2021", "{} March 2021", "{}:30", "Week {}", "{}-99"]


@pytest.mark.parametrize("form", MEASURED + OTHERS)
def test_numbers_with_something_around_them(save, form):
    dataset = table(save, "x", [form.format(x) for x in range(10, 22)])
    assert codes(dataset) == ["measurement-as-text"] * (form in MEASURED)


def test_doses_are_groups(save):
    assert not table(save, "dose", ["0 mg", "5 mg", "10 mg", "20 mg"] * 5).warnings


@pytest.mark.parametrize(
    ("name", "first", "date"),
    [
        ("DOB", 21_000, True),
        ("VisitDate", 20_210_401, True),
        ("cost_to_date", 45_000, False),
        ("days_since_index_date", 100, False),
        ("platelets", 45_000, False),
    ],
)
def test_dates_as_numbers(save, name, first, date):
    assert (name in table(save, name, range(first, first + 9)).info["id_columns"]) == date


def test_unsigned_matrix_market():
    assert raw(config_of("mtx-unsigned-integers")).values.shape == (8, 20)


def test_a_list_one_too_long(tmp_path):
    with pytest.raises(InputError, match=r"20 rows .* 21 features"):
        raw(config_of("mtx-list-one-too-long"))
    home = shutil.copytree(CASES / "mtx-unsigned-integers", tmp_path / "case")
    ids = (home / "features.tsv").read_text()
    for header in ("gene_id", "x", "ens"):
        (home / "features.tsv").write_text(f"{header}\n{ids}")
        assert MatrixSource(matrix=home / "matrix.mtx").read(1).values.columns[0] == "GENE1"


def test_sets_without_descriptions():
    dataset, path = raw(config_of("gmt-without-descriptions")), "gmt-without-descriptions/sets.gmt"
    with pytest.warns(Warning) as said:
        result = permutation_test(
            dataset.values, dataset.sheet["group"], sets=CASES / path, combine="enrichment"
        )
    assert any("count as members" in str(x.message) for x in said)
    sets = result.tables["combined"].set_index("set")
    assert sets["size"].to_dict() == {"first": 3, "second": 6, "third": 5}
    assert sets.loc["first", "p"] == pytest.approx(2 / 924)


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("x\tGO:1\tA\tB\ny\tGO:2\tC\tD\n", ["A", "B"]),
        ("C_targets\tC\tA\tB\nA_targets\tA\tC\tD\n", ["A", "B"]),
        ("C_path\tC\tA\tB\ny\tA\tC\tD\nz\td\tB\tC\n", ["C", "A", "B"]),
    ],
)
def test_descriptions_or_members(save, text, first):
    sets = GeneSets(save(text), [*"ABCD"], [*"ABCD"], None)
    assert next(iter(sets.members.values())) == first


def test_sets_as_a_table(save):
    sets = read_sets(CASES / "sets-as-two-columns" / "sets.tsv")
    assert {name: len(x) for name, x in sets.items()} == {"first": 4, "second": 5}
    for text in (
        "a\tX\na\tY\nb\tZ\n",
        "gene,pathway\nX,a\nY,a\nZ,b\n",
        "gs_cat\tgs_name\tgene_symbol\nH\ta\tX\nH\ta\tY\nH\tb\tZ\n",
    ):
        assert read_sets(save(text)) == {"a": ["X", "Y"], "b": ["Z"]}
    with pytest.raises(InputError, match="a row for each member needs a header"):
        read_sets(save("a\tX\t1\na\tY\t2\n"))


def test_versions_match_where_there_is_one_way():
    known = ["NM_000546.6", "ENSG1.1", "ENSG1.2", "ENSG2", "ENSG3.4", "ENSG3.4_PAR_Y", "AL627309.1"]
    wanted = ["NM_000546", "ENSG1", "ENSG1.2", "ENSG2.9", "ENSG3.5", "AL627309.2", "AL627309"]
    assert find_ids(wanted, known) == {
        "NM_000546": "NM_000546.6",
        "ENSG1.2": "ENSG1.2",
        "ENSG2.9": "ENSG2",
        "ENSG3.5": "ENSG3.4",
    }


@pytest.mark.parametrize(("own", "other"), [(GENES, VERSIONED), (VERSIONED, GENES)])
def test_versions_in_each_join(tmp_path, save, own, other):
    save("id,symbol\n" + "".join(f"{x},G{i}\n" for i, x in enumerate(other)), "a.csv")
    values = logs().set_axis(own, axis=1)
    config = study(tmp_path, values, {"annotation": "a.csv"}, features=other[:2])
    dataset = raw(config)
    assert dataset.annotation["symbol"].tolist() == [f"G{i}" for i in range(200)]
    assert config.analyses["a"].study(dataset, {}).feature_names() == own[:2]
    sets = GeneSets({"s": other[:3]}, own, own, None)
    assert list(sets.features.values()) == [(x,) for x in own[:3]]
    both = merged(tmp_path, values, logs(1.0).set_axis(other, axis=1).iloc[:, ::-1])
    assert both.values.columns.tolist() == own
    np.testing.assert_allclose(both.values, pd.concat([logs(), logs(1.0)]))


def merged(folder, a, b):
    for name, values in (("a", a), ("b", b)):
        values.add_prefix(name, axis=0).T.to_csv(folder / f"{name}.tsv", sep="\t")
    datasets = {x: {"matrix": f"{x}.tsv"} for x in "ab"} | {"both": {"merge": ["a", "b"]}}
    return raw(Config({"datasets": datasets}, folder, "config.yaml").checked(), "both")


def test_a_join_that_loses_most_shows_both_spellings(tmp_path, save):
    other = GENES[:20] + [f"gene:{x}" for x in GENES[20:]]
    save("id,symbol\n" + "".join(f"{x},G\n" for x in other), "a.csv")
    for found in (
        raw(study(tmp_path, logs(), {"annotation": "a.csv"})),
        GeneSets({"s": other}, GENES, GENES, None),
        merged(tmp_path, logs(), logs(1.0).set_axis(other, axis=1)),
    ):
        assert any(f"'{GENES[20]}'" in x and f"'{other[20]}'" in x for x in found.warnings)


def test_filtered_counts_of_nearly_one_depth_that_reach_zero():
    rng = np.random.default_rng(0)
    means = rng.lognormal(5, 1.2, 1500) + 12
    counts = rng.negative_binomial(100, 100 / (100 + means), (12, 1500)).astype(float)
    counts[0, means.argmin()] = 0
    assert are_counts(counts, None)
