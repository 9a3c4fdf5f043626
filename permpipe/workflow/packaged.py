"""Where the Snakefile, the profiles and the example are."""

from pathlib import Path

from permpipe.code_digest import PACKAGE


def workflow_folder() -> Path:
    """Inside the package when installed from a wheel, beside it in a checkout."""
    inside = PACKAGE / "pipeline"
    return inside if (inside / "Snakefile").exists() else PACKAGE.parent
