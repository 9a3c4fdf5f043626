"""The workflow's steps, one after another in this process."""

from permpipe.errors import InputError
from permpipe.workflow.config import Config
from permpipe.workflow.job import Job
from permpipe.workflow.planner import Planner
from permpipe.workflow.runner import begin
from permpipe.workflow.status import conclude
from permpipe.workflow.steps import run


def run_inline(config, out, rules=None):
    """Returns the steps that ran. `rules` limits them, to spare a test the report."""
    plan = Planner(Config.read(config), out).plan
    for planned in plan.datasets.values():
        if planned.error:
            raise InputError(planned.error)
    begin(plan)
    steps = [step for step in plan.pending() if rules is None or step.rule in rules]
    for step in steps:
        run(Job(plan, step, threads=1))
    conclude(plan, "failed", "")
    return steps
