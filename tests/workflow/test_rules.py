"""A rule's inputs never reach its step, which looks its files up. The two must agree."""

import re
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress

import pytest

from permpipe.errors import InputError
from permpipe.workflow.config import Config
from permpipe.workflow.job import Job
from permpipe.workflow.planner import Planner
from permpipe.workflow.runner import begin
from permpipe.workflow.steps import RULES, run
from tests.support import ROOT
from tests.workflow import edits
from tests.workflow.simulated_inputs import write_inputs


def inputs_by_step(project):
    """As Snakemake sees them, by the folder that the step writes."""
    command = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--dry-run"]
    command += ["--configfile", project.config, "--cores", "1", "--nocolor"]
    done = subprocess.run(command, cwd=project.folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    jobs = re.findall(r"(?:^ +input: (.*)\n)?^ +output: ([^,\n]*)", done.stdout, re.MULTILINE)
    return {
        (project.folder / output).parent: [project.folder / x for x in inputs.split(", ") if x]
        for inputs, output in jobs
    }


@contextmanager
def hidden(path, attic):
    away = path.rename(attic / f"{path.parent.name} {path.name}")
    yield
    away.rename(path)


@pytest.mark.slow
def test_a_step_needs_each_input_of_its_rule_and_no_other_steps_files(project):
    """A dataset or a result may have further tables, which come with the files that are named."""
    write_inputs(project.folder)
    drawing_on_b = edits.method("permutation", predictor="arm", features={"discoveries": "b"})
    analyses = {
        "b": {"dataset": "d"} | edits.NULL_F,
        "swept": {"dataset": "d"} | drawing_on_b | {"adjust": "minp"},
        "rounds": {"dataset": "d"} | drawing_on_b | {"permutations": edits.auto(1100)},
        "earlier": {"dataset": "swabs"} | edits.DURATION,
        "later": {"dataset": "more"} | edits.DURATION,
    }
    analyses["swept"]["permutations"] = 1100
    analyses["later"] |= {"prior": "combined", "earlier": "swabs/earlier"}
    datasets = {"d": edits.MATRIX, "swabs": edits.SWABS, "more": edits.SPARE_DATASETS["more_swabs"]}
    datasets["in"] = edits.BATCHES
    analyses["each"] = {"dataset": "in"} | edits.method("null_f", group="arm")
    analyses["all"] = {"method": "meta", "of": "each"}
    project.configure(shard_size=1000, datasets=datasets, analyses=analyses)
    inputs = inputs_by_step(project)
    begin(plan := Planner(Config.read(project.config), project.out).plan)
    assert {step.rule for step in plan.pending()} == set(RULES)

    finished, unopened = [], []
    (attic := project.folder / "attic").mkdir()
    for step in plan.pending():
        folder, job = plan.folder(step.id), Job(plan, step, threads=1)
        with ExitStack() as stack:
            for other in set(finished) - {path.parent for path in inputs[folder]}:
                stack.enter_context(hidden(other, attic))
            for path in inputs[folder]:
                with hidden(path, attic), suppress(InputError, OSError, KeyError):
                    run(job)
                    unopened.append(f"{step}: {path.parent.name}/{path.name}")
            run(job)
        finished.append(folder)
    assert unopened == []
