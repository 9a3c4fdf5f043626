"""What each rule does: read checkpoints, call the statistics, write checkpoints."""

import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from permpipe.errors import InputError
from permpipe.workflow.failures import MORE_MEMORY, is_out_of_memory
from permpipe.workflow.files import disk_full, write_json
from permpipe.workflow.job import Job
from permpipe.workflow.plan import FAILURE, Plan

# Each rule is the function of its name in one of the modules here.
RULES = {
    **dict.fromkeys(["ingest", "normalize"], "data"),
    **dict.fromkeys(["permute", "sweep", "pool", "fit", "adjust"], "analysis"),
    "report": "report",
    "drift": "drift",
    "publish": "publish",
}


def module_of(rule: str) -> str:
    return f"{__name__}.{RULES[rule]}"


def run(job: Job) -> None:
    job.run(getattr(import_module(module_of(job.step.rule)), job.step.rule))


def run_job(out: Path, step_id: str, threads: int) -> int:
    """Run a step of the saved plan, and return the exit status."""
    plan = Plan.load(out)
    job = Job(plan, plan.steps[step_id], threads)
    print(f"{job.step} (method: {job.step.method})" if job.step.method else job.step, flush=True)
    try:
        run(job)
    except Exception as error:
        short_of_memory = is_out_of_memory(error)
        mistake = isinstance(error, InputError) and not short_of_memory
        cause = "".join(traceback.format_exception_only(error)).strip()
        message = str(error) if mistake else f"`{job.step}` failed: {cause:.300}"
        if short_of_memory:
            message = f"`{job.step}` ran out of memory. {MORE_MEMORY}"
        message = disk_full(error, out) or message
        with suppress(OSError):
            write_json(job.folder / FAILURE, {"message": message, "mistake": mistake})
        print(message if mistake else traceback.format_exc(), flush=True)
        return 2 if mistake else 1
    (job.folder / FAILURE).unlink(missing_ok=True)
    return 0
