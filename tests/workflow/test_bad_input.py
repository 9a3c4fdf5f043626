import json
import subprocess
import sys

import pytest

from permpipe import InputError
from permpipe.workflow.config import Config
from tests.inline import run_inline
from tests.support import ROOT

GOOD = """\
datasets:
  d: {matrix: matrix.tsv, samples: samples.csv}
analyses:
  a:
    dataset: d
    method: null_f
    group: group
"""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            GOOD + "    permutatons: 5\n",
            r"line 8, analyses.a.permutatons: unknown key.*'permutations'",
        ),
        (GOOD + "sead: 1\n", "line 8.*Did you mean 'seed'"),
        (GOOD.replace("group: ", "grop: "), "Did you mean 'group'"),
        (GOOD.replace("}", ", normalize: {metod: none}}"), "Did you mean 'method'"),
        (GOOD.replace("matrix:", "matrx:"), "Did you mean 'matrix'"),
        (GOOD.replace("null_f", "nullf"), "line 6.*Did you mean 'null_f'"),
        (GOOD.replace("dataset: d", "dataset: e"), "no dataset 'e'"),
        (GOOD.replace("    group: group\n", ""), "`group` is missing"),
        (GOOD + "    scheme: inside\n", "'across' or 'signs', not 'inside'"),
        (GOOD + "    permutations: many\n", "a whole number.*, not 'many'"),
        (GOOD + "    adjust: [bh, fdr]\n", "line 8.*'fdr'"),
        (GOOD + "    adjust: maxt\n", "method: permutation"),
        (GOOD + "    group: age\n", "line 8: the key `group` is given twice"),
        (GOOD + "    features: {discoveries: a}\n", "depends on its own results"),
        (GOOD + "    features: {discoverys: a}\n", "Did you mean 'discoveries'"),
        (GOOD.replace("  a:", "  ../a:"), "cannot name a folder"),
        (GOOD.replace("  d:", "  logs:"), "cannot name a folder"),
        (GOOD.replace("    group", "\tgroup"), "line 7.*not valid YAML"),
        ("- a list", "holds neither"),
        ("a: " + "[" * 5000, "levels deep"),
        (
            "a0: &a0 [x]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9)),
            "aliases",
        ),
        (f"seed: [{'1,' * 520_000}] # many", "more than 500,000 values"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_config(project, text, message):
    project.config.write_text(text)
    with pytest.raises(InputError, match=f"config.yaml.*{message}"):
        Config.read(project.config)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"group": "grp"},
            "analyses.a: `group`: samples.csv has no column 'grp'. Did you mean 'group'",
        ),
        ({"where": {"group": ["a", "z"]}}, "no value 'z'. Its values are 'a', 'b', 'c'"),
        ({"where": {"group": "a", "sample": "00020"}}, "keeps no row"),
        ({"where": {"sample": ["00000", "00001", "00002", "00009"]}}, "'b' has only 1 sample"),
        ({"features": "h*"}, "nothing matches"),
    ],
)
def test_a_bad_design(project, settings, message):
    with pytest.raises(InputError, match=message):
        project.standard(analysis=settings).analyse()


@pytest.mark.slow
def test_a_failed_rerun_prints_one_message_and_keeps_the_last_results(project):
    project.standard(shard_size=100).run()
    before = {path: path.read_bytes() for path in (project.out / "d").rglob("*") if path.is_file()}
    sheet = project.folder / "samples.csv"
    good = sheet.read_text()
    for text, message in (
        (good.replace("00000,a", "00000,z"), "only 1 sample"),
        (good + "99,a,1\n", "'99'"),
    ):
        sheet.write_text(text)
        for command in ("check", "run"):
            done = project.command(command, status=2)
            assert done.stderr.count("\n") == 1
            assert message in done.stderr
        assert {path: path.read_bytes() for path in before} == before
        assert project.status()["datasets"]["d"]["analyses"]["a"]["out_of_date"]
        assert "out of date" in (project.out / "index.html").read_text()
    sheet.unlink()
    assert "cannot read" in project.run(status=2).stderr
    sheet.write_text(good)
    assert "Nothing to compute" in project.run().output
    assert "out of date" not in (project.out / "index.html").read_text()
    project.change("seed", to="x").run(status=2)
    assert project.status()["exit_status"] == 2
    assert len((project.out / "logs/history.jsonl").read_text().splitlines()) == 6


def test_check_and_dry_run_write_nothing(project):
    project.standard()
    said = project.command("check").output
    assert "Groups of group: a 7, b 7, c 8." in said
    assert "permute d/a 0 to 300" in said
    assert "Would run 7 steps" in project.run("--dry-run").output
    assert not project.out.exists()


def test_init_overwrites_nothing(project):
    project.standard()
    assert "exists already" in project.command("init", ".", status=2).stderr


def test_a_refusal_is_recorded_in_the_folder_of_its_own_config(project):
    project.standard().analyse()
    run_inline(project.config.rename(project.folder / "other.yaml"), project.out)
    own = project.folder / "own"
    run_inline(project.standard(out="own").config, own)
    for key, value in (("gruop", "group"), ("permutations", 10**12)):
        project.standard(out="own", analysis={key: value}).run(status=2)
        assert key in json.loads((own / "status.json").read_text())["error"]
    project.standard(analysis={"gruop": "group"}).run(status=2)
    assert project.status()["state"] == "done"


@pytest.mark.slow
def test_plain_snakemake_keeps_the_status_true(project):
    def snakemake():
        command = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-c1"]
        done = subprocess.run(
            [*command, "--configfile", project.config], cwd=project.folder, capture_output=True
        )
        return done.returncode, project.status()["state"]

    project.standard().analyse()
    (project.folder / "samples.csv").unlink()
    assert snakemake() == (2, "failed")
    assert project.status()["datasets"]["d"]["out_of_date"]
    project.standard()
    assert snakemake() == (0, "done")
    project.change("sead", to=1)
    assert snakemake() == (2, "failed")
