"""Work that is split by features gives what one job gives."""

import numpy as np
import pandas as pd
import pytest

from permpipe.engine.tally import tally
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.problem import PermutationProblem
from permpipe.multiplicity.sets import combination
from tests.inline import run_inline
from tests.support import Project, assert_same_results

SETS = {f"s{i}": [f"g{j}" for j in range(i, 20, 5)] for i in range(5)}
ANALYSES = {
    "sets": {"method": "permutation", "predictor": "assay", "adjust": ["minp"], "sets": SETS}
    | {"combine": ["fisher", "simes"]},
    "survival": {"method": "survival", "time": "age", "status": "died", "event": 1}
    | {"adjust": ["minp"]},
    "contamination": {"method": "contamination", "status": "assay", "positive": "new"}
    | {"percentages": [5, 15], "direction": "both"},
    "concordance": {"method": "concordance", "rater": "assay", "subject": "who", "x": "old"}
    | {"y": "new", "null_value": [0, 0.3]},
}


def study(folder, analysis, shard_size):
    folder.mkdir()
    rng, ids = np.random.default_rng(0), [f"s{i:02}" for i in range(30)]
    values = np.tile(rng.normal(8, 1, (20, 15)), 2) + rng.normal(0, 0.6, (20, 30))
    values[:5, 15:] += 1
    values[7, 3], values[8] = np.nan, 8
    matrix = pd.DataFrame(values.round(1), pd.Index([f"g{i}" for i in range(20)], name="id"), ids)
    matrix.to_csv(folder / "matrix.csv")
    sheet = {"sample": ids, "assay": np.repeat(["old", "new"], 15), "who": [*"abcdefghijklmno"] * 2}
    sheet |= {"age": rng.integers(20, 70, 30), "died": rng.integers(2, size=30)}
    pd.DataFrame(sheet).to_csv(folder / "samples.csv", index=False)
    return Project(folder).configure(
        shard_size=shard_size,
        datasets={"d": {"matrix": "matrix.csv", "samples": "samples.csv"}},
        analyses={"a": {"dataset": "d", "permutations": 300, **ANALYSES[analysis]}},
    )


def swept(project):
    return sum(step.rule == "sweep" for step in run_inline(project.config, project.out))


@pytest.mark.parametrize("analysis", ANALYSES)
def test_sweeps_change_no_bit(analysis, tmp_path):
    whole, split = study(tmp_path / "1", analysis, 300), study(tmp_path / "3", analysis, 100)
    assert (swept(whole), swept(split)) == (0, 3)
    assert_same_results(whole.out, split.out)
    assert all(len(pd.read_parquet(x)) for x in split.out.rglob("sweep-*/counts.parquet"))
    assert run_inline(split.change("shard_size", to=50).config, split.out) == []


@pytest.mark.slow
def test_snakemake_runs_them(tmp_path):
    whole, split = study(tmp_path / "1", "sets", 300), study(tmp_path / "2", "sets", 150)
    assert "sweep d/a 2 of 2" in split.run().output
    assert_same_results(whole.analyse().out, split.out)


@pytest.mark.parametrize(("seed", "samples"), [*enumerate([8, 8, 9, 16, 16, 20])])
def test_any_split_gives_the_same_min_p_and_combination(seed, samples, monkeypatch):
    """With ties and gaps, enumerated and drawn, and with more jobs than features."""
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(samples, 25)) + np.outer(np.arange(samples) % 2, rng.exponential(size=25))
    y = np.where(rng.random(y.shape) < 0.03, np.nan, y.round(seed % 3))
    keys = {"adjust": "minp", "combine": ["fisher", "max_t"], "permutations": 400}

    def prepared():
        return PermutationProblem(y, np.arange(samples) % 2, PermutationOptions.of_call(keys))

    counts = tally(problem := prepared(), 0, 400, 1)
    uncut = problem.finish(counts, 1)
    monkeypatch.setattr(combination, "MOST_CELLS", 1000 if samples < 10 else 7000)
    whole = (problem := prepared()).finish(counts, 1)
    pd.testing.assert_frame_equal(whole.combined, uncut.combined, rtol=1e-12)
    for jobs in (2, 7, 30):
        shares = dict(counts)
        for sweep in problem.sweeps(counts):
            for number in range(jobs):
                shares |= sweep.share(number, jobs, 1)
        split = problem.finish(shares, 1)
        pd.testing.assert_frame_equal(split.table, whole.table, check_exact=True)
        pd.testing.assert_frame_equal(split.combined, whole.combined, check_exact=True)
