"""Run one step of the saved plan: run_step.py OUT STEP THREADS."""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path


def load_permpipe() -> None:
    """The copy that this script came with, even in a conda environment that has none.

    Its parent folder stays off the path: in an install, that holds another Python's libraries.
    """
    workflow = Path(__file__).absolute().parents[1]
    in_checkout = workflow / "permpipe"
    package = in_checkout if (in_checkout / "__init__.py").exists() else workflow.parent
    spec = spec_from_file_location("permpipe", package / "__init__.py")
    assert spec and spec.loader
    sys.modules["permpipe"] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules["permpipe"])


if __name__ == "__main__":
    load_permpipe()
    from permpipe.workflow.warm import run_step

    out, step, threads = sys.argv[1:]
    sys.exit(run_step(out, step, int(threads)))
