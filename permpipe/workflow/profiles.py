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
    # Without accounting `sacct` knows no job, and Snakemake would never see one end.
    if re.search(
        r"AccountingStorageType\s*=\s*(\S*none|\(null\))", _ask("scontrol", "show", "config")
    ):
        arguments += ["--slurm-status-command", "squeue"]
    # A job that asks for more processors than any node has would wait for ever.
    nodes = [
        line.split()
        for line in _ask("sinfo", "--noheader", "--Node", "--format=%P %c").splitlines()
    ]
    wanted = (slurm.partition or "").split(",")
    sizes = [
        int(x[1])
        for x in nodes
        if (x[0].rstrip("*") in wanted if slurm.partition else x[0].endswith("*"))
    ]
    return arguments + (["--max-threads", str(max(sizes))] if sizes else [])


def _ask(*command: str) -> str:
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    return ""
