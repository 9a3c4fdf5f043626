"""Run one step of the saved plan: run_step.py OUT STEP THREADS."""

import os
import sys
from pathlib import Path

out, step, threads = sys.argv[1:]
# The rule's threads are permpipe's own. One BLAS thread also keeps results equal to the last bit.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{library}_NUM_THREADS"] = "1"
# A checkout runs its own code, installed or not.
sys.path[0] = str(Path(__file__).parents[1])

from permpipe.workflow.job import run_job  # noqa: E402

sys.exit(run_job(Path(out), step, int(threads)))
