"""What the workflow computes, and that nothing but the data and settings decides it."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from permpipe.workflow.steps import RULES
from tests.inline import run_inline
from tests.methods.null_f.oracle import all_halves, f_statistic, halved
from tests.support import ROOT, Project, assert_same_results


def test_the_example_runs_and_says_where_the_report_is(example):
    assert "Report: results/leukaemia/report.html" in example.output
    assert "features differ between the 3 groups of subtype" in example.output
    table = example.table("leukaemia", "subtypes")
    # ABL1 is the probe set that the fusion raises, and MEIS1 marks ALL1/AF4.
    assert (table.set_index("feature").loc[["1636_g_at", "40763_at"], "p_bh"] < 0.001).all()
    text = pd.read_csv(example.out / "leukaemia/subtypes/results.tsv", sep="\t", dtype=str)
    assert [*map(float, text["p"])] == table["p"].tolist()
    normalized = pd.read_parquet(example.out / "leukaemia/normalized.parquet")
    assert normalized.shape == (12_625, 129)
    assert normalized.columns[:2].tolist() == ["feature", "01003"]
    assert example.command("verify").output.count("verified") == 2


def test_every_parquet_file_carries_its_provenance(example):
    paths = list(example.out.glob("[!.]*/**/*.parquet"))
    assert len(paths) > 15
    for path in paths:
        record = json.loads(pq.read_schema(path).metadata[b"permpipe"])
        assert (record["format_version"], record["seed"]) == (1, 2026)
        assert record["settings"]["dataset"]
        assert {len(item["sha256"]) for item in record["inputs"]} == {64}
        assert record["versions"]["numpy"] == np.__version__


def test_real_samples_equal_an_independent_enumeration(project):
    data = ROOT / "config" / "data"
    sheet = pd.read_csv(data / "leukaemia_samples.csv", dtype=str)
    wanted = {"NEG": 4, "BCR/ABL": 5, "ALL1/AF4": 5}
    sheet = pd.concat([sheet[sheet["subtype"] == key][:n] for key, n in wanted.items()])[::-1]
    sheet.to_csv(project.folder / "sheet.csv", index=False)
    dataset = {"matrix": data / "leukaemia_expression.tsv.gz", "samples": "sheet.csv"}
    analysis = {
        "dataset": "d",
        "method": "null_f",
        "group": "subtype",
        "split": "ordered",
        "features": "10??_*",
    }
    table = (
        project.configure(datasets={"d": dataset}, analyses={"a": analysis})
        .analyse()
        .table("d", "a")
    )
    matrix = pd.read_csv(dataset["matrix"], sep="\t", index_col=0).loc[table["feature"]]
    groups = [list(matrix[ids].to_numpy().T) for _, ids in sheet.groupby("subtype")["sample"]]
    by_feature = [[[x[j] for x in group] for group in groups] for j in range(len(table))]
    observed = np.array([f_statistic(halved(x), +1) for x in by_feature])
    null = np.array([f_statistic(h, -1) for x in by_feature for h in all_halves(x, "within")])
    assert len(null) == 600 * len(table) > 50_000
    assert_allclose(table["statistic"], observed, rtol=1e-9)
    assert_allclose(
        table["p"], [(1 + (null >= x - 1e-11).sum()) / (1 + len(null)) for x in observed]
    )


@pytest.fixture
def two_methods(project):
    maxt = {"dataset": "d", "method": "permutation", "predictor": "group", "covariates": "age"}
    project.standard(seed=3).change(
        "analyses", "b", to=maxt | {"permutations": 300, "adjust": "maxt"}
    )
    return project.change("datasets", "d", "normalize", to={"method": "quantile"})


@pytest.mark.slow
def test_cores_shards_and_plain_snakemake_change_nothing(two_methods):
    project = two_methods
    project.run("--cores", 1, "--out", "one")
    project.change("shard_size", to=130)
    plain = [
        sys.executable,
        "-m",
        "snakemake",
        "-s",
        ROOT / "Snakefile",
        "--cores",
        "2",
        "--configfile",
        project.config,
    ]
    for expected in ("Finished jobid", "Nothing to be done"):
        done = subprocess.run(plain, cwd=project.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert expected in done.stderr
    assert len(list(project.out.glob("d/a/shards/*.parquet"))) == 3
    assert_same_results(project.folder / "one", project.out)
    assert project.status()["state"] == "done"
    assert "Nothing to compute" in project.run().output


def test_the_order_of_rows_and_columns_changes_nothing(two_methods):
    project, other = two_methods.analyse(), Project(two_methods.folder / "shuffled")
    other.folder.mkdir()
    other.config.write_text(project.config.read_text())
    for name, sep in (("matrix.tsv", "\t"), ("samples.csv", ",")):
        table = pd.read_csv(project.folder / name, sep=sep, dtype=str, index_col=0)
        table.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2).to_csv(
            other.folder / name, sep=sep
        )
    other.analyse()
    for name in "ab":
        first, second = (
            x.table("d", name).set_index("feature").sort_index() for x in (project, other)
        )
        pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_the_rules_show_their_files_and_the_manual_shows_their_graph(project):
    def planned(*arguments):
        command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", *arguments]
        return subprocess.run(command, cwd=project.folder, capture_output=True, text=True).stdout

    jobs = planned("--dry-run")
    assert re.search(
        r"input: \S+/normalized.parquet, .*/adjust-subtypes-null_f-\w+/results.parquet", jobs
    )
    assert "analysis=simulated_false_negatives, method=contamination, shard=" in jobs
    graph = planned("--rulegraph")
    sweeping = {"method": "permutation", "dataset": "d", "predictor": "group", "adjust": "minp"}
    project.standard(shard_size=100).change("analyses", "b", to=sweeping)
    project.change("analyses", "b", "features", to={"discoveries": "a"})
    project.change("analyses", "b", "permutations", to=300)
    project.simulate(folder="in/1")
    project.change("datasets", "in", to={"matrix": "in/{batch}/matrix.tsv", "settle_seconds": 0})
    project.change("analyses", "a", "dataset", to=["d", "in"])
    project.change("analyses", "all", to={"method": "meta", "of": "a"})
    graphs = graph, planned("--rulegraph", "--configfile", project.config)
    edges = set()
    for graph in graphs:
        names = dict(re.findall(r'(\d+)\[label = "(\w+)"', graph))
        edges |= {(names[x], names[y]) for x, y in re.findall(r"(\d+) -> (\d+)", graph)}
    (chart,) = re.findall(r"ingest -->[^`]*", (ROOT / "docs/architecture.md").read_text())
    drawn = re.findall(r"(\w+) --> (\w+)", chart)
    assert set(drawn) == {edge for edge in edges if edge[1] not in ("all", "index")}


@pytest.mark.slow
def test_as_a_snakemake_module(project):
    project.standard()
    (project.folder / "Snakefile").write_text(
        f"""
configfile: "config.yaml"

rule copy:
    input: "results/d/a/results.tsv"
    output: "copy.tsv"
    shell: "cp {{input}} {{output}}"

module permpipe:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: config

use rule * from permpipe as permpipe_*
"""
    )
    for column in ("p_bh", "p_holm"):
        project.change("analyses", "a", "adjust", to=column[2:])
        done = subprocess.run(
            [sys.executable, "-m", "snakemake", "--cores", "2"],
            cwd=project.folder,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        assert column in (project.folder / "copy.tsv").read_text()


def test_levels_match_however_yaml_would_type_them(project):
    project.standard()
    sheet = pd.read_csv(project.folder / "samples.csv", dtype=str)
    sheet.assign(kept=["No"] + ["Yes"] * 21, site=["01005"] * 21 + ["517"]).to_csv(
        project.folder / "samples.csv", index=False
    )
    project.config.write_text(project.config.read_text() + "    where: {kept: yes, site: 01005}\n")
    assert set(project.analyse().table("d", "a")["n"]) == {20}


def test_discoveries_feed_the_next_analysis_with_a_warning(project):
    second = {"dataset": "d", "method": "permutation", "predictor": "group", "permutations": 200}
    project.standard().change(
        "analyses", "b", to=second | {"features": {"discoveries": "a"}}
    ).analyse()
    first = project.table("d", "a")
    assert (
        project.table("d", "b")["feature"].tolist()
        == first.loc[first["p_bh"] <= 0.05, "feature"].tolist()
        != []
    )
    assert "the same labels" in project.report("d")


def test_no_discovery_is_a_result_and_no_failure(project):
    second = {"dataset": "d", "method": "null_f", "group": "group", "adjust": ["bh", "storey"]}
    project.standard().change(
        "analyses", "b", to=second | {"features": {"discoveries": "a", "alpha": 1e-9}}
    )
    project.change("analyses", "c", to=second | {"features": {"discoveries": "b"}}).analyse()
    assert project.table("d", "c").empty
    assert "Nothing to test" in project.status()["datasets"]["d"]["analyses"]["b"]["headline"]
    assert len(project.table("d", "a")) == 40


def test_the_tables_are_published_though_the_report_is_never_made(project):
    """As when its job runs out of memory. The next run makes only what is missing."""
    project.standard()
    run_inline(project.config, project.out, rules=set(RULES) - {"report", "publish"})
    assert len(project.table("d", "a")) == 40
    assert not (project.out / "d/report.html").exists()
    assert [step.rule for step in run_inline(project.config, project.out)] == ["report", "publish"]
    assert "</html>" in project.report("d")
