"""Why a step failed, also where it could not say so itself: it was killed, or never started.

The same fault has the same words on every run. Job numbers and sizes stay in the logs.
"""

import errno
import re
import signal
from contextlib import suppress
from pathlib import Path

from permpipe.workflow.files import write_json, write_text
from permpipe.workflow.plan import FAILURE, Plan

MORE_MEMORY = "Give it more memory, or run fewer steps at once with --cores."
_CAUSE = "cause"  # a file in the step's folder, until the run is known not to be interrupted
_SLURM_STATES = {
    "OUT_OF_MEMORY": "ran out of memory, and Slurm killed it. Each of `-- --retries N` doubles it.",
    "TIMEOUT": "ran out of time, and Slurm killed it. Each of `-- --retries N` doubles it.",
    "CANCELLED": "was killed: its Slurm job was cancelled.",
    "NODE_FAIL": "was killed: its Slurm node failed.",
}


def is_out_of_memory(error: BaseException | None) -> bool:
    """Also if a library has raised another error in its place."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        error = error.__context__
    return False


def killed_by(number: int) -> str:
    if number == signal.SIGKILL:
        return f"was killed, perhaps for want of memory. {MORE_MEMORY}"
    return f"was killed by signal {number} ({signal.strsignal(number)})."


def _cause(said: str) -> str | None:
    if refusal := re.search(r"sbatch failed\. The error message was '(.*?)'\.\n", said, re.S):
        reason = " ".join(refusal[1].replace("sbatch: error:", "").split())
        return f"was refused by Slurm ({reason:.300}). Check the partition and the account."
    if state := re.search(r"SLURM status is: '(\w+)'", said):
        return _SLURM_STATES.get(state[1], f"ended in Slurm's state {state[1]}.")
    if end := re.search(r"non-zero exit status (\d+)\.|died with <Signals\.\w+: (\d+)>", said):
        number = int(end[2] or int(end[1]) - 128)  # a shell adds 128 to the signal's number
        if number not in signal.valid_signals():
            return f"failed with exit status {end[1]}."
        return None if number == signal.SIGINT else killed_by(number)
    return None


def note_cause(plan: Plan, said: str) -> None:
    """`said` is one of Snakemake's errors. If it is about a job, it names the job's log."""
    ids = re.findall(r"logs/([\w-]+/[\w-]+)\.log", said)
    step_id = next((x for x in ids if x in plan.steps), None)
    if not (step_id and (cause := _cause(said))):
        return
    path, log = plan.folder(step_id) / _CAUSE, plan.out / "logs" / f"{step_id}.log"
    with suppress(OSError):
        # Of a job that merely failed, the Snakemake inside it knew more than Slurm does.
        if not ("SLURM status is: 'FAILED'" in said and path.exists()):
            write_text(path, cause)
        _append(log, said)


def _append(log: Path, text: str) -> None:
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("a", encoding="utf-8", errors="backslashreplace") as file:
        print(text, file=file)


def record_causes(plan: Plan) -> None:
    """Write the failure of each step that has left none itself."""
    for step in plan.pending():
        folder = plan.folder(step.id)
        with suppress(OSError):
            message = f"`{step}` {(folder / _CAUSE).read_text(encoding='utf-8')}"
            if not (plan.is_finished(step) or (folder / FAILURE).exists()):
                write_json(folder / FAILURE, {"message": message, "mistake": False})
            (folder / _CAUSE).unlink()
