"""Snakemake's arguments for a profile: the shipped one for Slurm, or the user's own."""

import os
import re
import shutil
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from permpipe.allowance import usable_cores
from permpipe.code_digest import WORKFLOW
from permpipe.errors import InputError
from permpipe.notices import Notice, warning
from permpipe.workflow.config import Slurm
from permpipe.workflow.slurm import ask, require_plain
from permpipe.workflow.snakemake_internals import read_profile


@dataclass(frozen=True)
class Options:
    """As given on the command line."""

    cores: int | None = None
    profile: str | None = None
    partition: str | None = None
    account: str | None = None
    snakemake: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Profile:
    """The command line wins over a profile, and a profile over the config and our defaults."""

    options: Options
    name: str | None  # as Snakemake takes it
    settings: dict[str, Any]

    @classmethod
    def of(cls, options: Options) -> "Profile":
        name = _passed(options.snakemake, "--profile") or options.profile
        name = name or os.environ.get("SNAKEMAKE_PROFILE")
        if not name or name == "none":
            return cls(options, name or None, {})
        if name == options.profile == "slurm":
            name = str(WORKFLOW / "config" / "profiles" / "slurm")
        name = str(Path(name).absolute()) if Path(name).exists() else name
        return cls(options, name, read_profile(name))

    @property
    def executor(self) -> str:
        passed = _passed(self.options.snakemake, "--executor", "-e")
        return passed or str(self.settings.get("executor", "local"))

    @property
    def is_plain(self) -> bool:
        """Whether nothing but permpipe says how the jobs run."""
        return not (self.settings or self.options.snakemake)

    def unused(self) -> list[Notice]:
        given = [x for x in ("partition", "account") if getattr(self.options, x)]
        fix = "Add `--profile slurm`, or a profile of yours with `executor: slurm`."
        text = f"{' and '.join(f'--{x}' for x in given)} had no effect without Slurm. {fix}"
        return [warning("flag-without-slurm", text)] if given and self.executor != "slurm" else []

    def _default(self, key: str, *values: str) -> list[str]:
        return [] if key in self.settings else [f"--{key}", *values]

    def arguments(self, slurm: Slurm) -> list[str]:
        passed = _passed(self.options.snakemake, "--profile")
        found = ["--profile", self.name] if self.name and not passed else []
        key = "cores" if self.executor == "local" else "local-cores"
        if self.options.cores:
            found += [f"--{key}", str(self.options.cores)]
        elif not (key == "cores" and "jobs" in self.settings):  # locally, its other name
            found += self._default(key, str(usable_cores()))
        found += self._default("keep-going") + self._default("scheduler", "greedy")
        return found + (self._for_slurm(slurm) if self.executor == "slurm" else [])

    def _for_slurm(self, slurm: Slurm) -> list[str]:
        if find_spec("snakemake_executor_plugin_slurm") is None:
            raise InputError(
                "--profile slurm needs Snakemake's Slurm plugin. Install permpipe with its extra: "
                "`pip install '.[slurm]'` in its folder."
            )
        if shutil.which("sbatch") is None:
            raise InputError("--profile slurm needs `sbatch`. Run it on the cluster's login node.")
        # Snakemake's option replaces all the profile's default resources, so they are repeated.
        own = self.settings.get("default-resources", [])
        resources = dict(x.partition("=")[::2] for x in ([own] if isinstance(own, str) else own))
        for key in ("partition", "account"):
            spoken = f"slurm_{key}" in resources
            if value := getattr(self.options, key) or (not spoken and getattr(slurm, key)):
                require_plain(f"the {key}", value, r"[^\w@+:,./ -]", "Check its spelling.")
                resources[f"slurm_{key}"] = repr(value)
        found = ["--default-resources", *map("=".join, resources.items())] if resources else []
        # Without accounting `sacct` knows no job, and Snakemake would never see one end.
        setup = ask("scontrol", "show", "config") or ""
        if re.search(r"AccountingStorageType\s*=\s*(\S*none|\(null\))", setup):
            found += self._default("slurm-status-command", "squeue")
        # A job that asks for more processors than any node has would wait for ever.
        nodes = (ask("sinfo", "--noheader", "--Node", "--format=%P %c") or "").splitlines()
        wanted = resources.get("slurm_partition", "").strip("'\"").split(",")
        sizes = [
            int(size)
            for name, size in map(str.split, nodes)
            if (name.rstrip("*") in wanted if any(wanted) else name.endswith("*"))
        ]
        return found + (self._default("max-threads", str(max(sizes))) if sizes else [])


def _passed(arguments: list[str], *flags: str) -> str | None:
    for word, following in zip(arguments, [*arguments[1:], ""], strict=False):
        flag, equals, value = word.partition("=")
        if flag in flags:
            return value if equals else following
    return None
