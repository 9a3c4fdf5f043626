"""The workflow's steps, one after another in this process."""

from unittest.mock import patch

from permpipe.errors import InputError
from permpipe.workflow import runner
from permpipe.workflow.config import Config
from permpipe.workflow.job import Job
from permpipe.workflow.planner import Planner
from permpipe.workflow.profiles import Options
from permpipe.workflow.runner import begin
from permpipe.workflow.status import conclude
from permpipe.workflow.steps import run, run_job


def run_inline(config, out, rules=None):
    """Returns the steps that ran. `rules` limits them, to spare a test the report."""
    plan = Planner(Config.read(config), out).plan
    for planned in plan.datasets.values():
        if planned.error:
            raise InputError(planned.error)
    with patch("os.fsync"):  # which takes a tenth of the time, and matters only to a power cut
        begin(plan)
        steps = [step for step in plan.pending() if rules is None or step.rule in rules]
        for step in steps:
            run(Job(plan, step, threads=1))
        conclude(plan, "failed", "")
    return steps


def _keep_going(plan, *_):
    failed = set()
    for step in plan.pending():
        if failed & set(step.needs) or run_job(plan.out, step.id, threads=1):
            failed.add(step.id)
    return "Snakemake failed." if failed else ""


def run_unattended(project, listening=True):
    """`permpipe run --news`, but for Snakemake. Returns the exit status and the lines of news."""
    said, options = [], Options(1, None, None, None, [])
    with patch.object(runner, "launch", _keep_going):
        try:
            show = said.append if listening else None
            status = runner.run(project.config, project.out, options, lambda _: None, show)[1]
        except InputError:
            status = {"exit_status": 2}
    return status["exit_status"], [x for x in "".join(said).splitlines() if x[:4] != "See "]
