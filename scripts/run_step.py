"""Run one step of the saved plan: run_step.py OUT STEP THREADS."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])  # a checkout runs its own code, installed or not
    from permpipe.workflow.warm import run_step

    out, step, threads = sys.argv[1:]
    sys.exit(run_step(out, step, int(threads)))
