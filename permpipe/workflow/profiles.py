"""Snakemake's arguments for `--profile`."""

import re
import shutil
import subprocess
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from permpipe.errors import InputError
from permpipe.workflow.config import Slurm
from permpipe.workflow.packaged import workflow_folder


def profile_arguments(profile: str | None, slurm: Slurm) -> list[str]:
    """`slurm` is the shipped profile. Snakemake looks up any other name or path itself."""
    if profile is None:
        return []
    if profile != "slurm":
        return ["--profile", str(Path(profile).absolute()) if Path(profile).exists() else profile]
    if find_spec("snakemake_executor_plugin_slurm") is None:
        raise InputError(
            "--profile slurm needs Snakemake's Slurm plugin. Install permpipe with its extra: "
            "`pip install '.[slurm]'` in its folder."
        )
    if shutil.which("sbatch") is None:
        raise InputError("--profile slurm needs `sbatch`. Run it on the cluster's login node.")
    arguments = ["--profile", str(workflow_folder() / "config" / "profiles" / "slurm")]
    chosen = {"slurm_partition": slurm.partition, "slurm_account": slurm.account}
    resources = [f"{key}={value!r}" for key, value in chosen.items() if value]
    if resources:
        arguments += ["--default-resources", *resources]
    if not _keeps_accounts():
        arguments += ["--slurm-status-command", "squeue"]
    return arguments


def _keeps_accounts() -> bool:
    """Without accounting `sacct` knows no job, and Snakemake would never see one end."""
    with suppress(OSError, subprocess.SubprocessError):
        shown = subprocess.run(["scontrol", "show", "config"], capture_output=True, timeout=60)
        return not re.search(rb"AccountingStorageType\s*=\s*(\S*none|\(null\))", shown.stdout)
    return True
