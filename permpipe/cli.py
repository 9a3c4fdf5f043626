"""The `permpipe` command."""

import errno
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from permpipe import __version__
from permpipe.cores import usable_cores
from permpipe.errors import InputError, counted
from permpipe.terminal import progress, say, summarise
from permpipe.workflow import runner
from permpipe.workflow.config import Config
from permpipe.workflow.lock import BusyError
from permpipe.workflow.planner import Planner
from permpipe.workflow.scaffold import write_example, write_starter

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
ConfigPath = Annotated[
    Path | None, typer.Argument(help="By default config.yaml, or else config/config.yaml.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The results folder [default: results].")
]


def _show_version(asked: bool) -> None:
    if asked:
        say("plain", f"permpipe {__version__}")
        raise typer.Exit


@app.callback()
def _permpipe(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Permutation inference for microarray and clinical batches.

    Exit status: 0 done, 2 bad config or input, 1 any other failure, 75 another run holds the
    results folder.
    """


def _config_path(given: Path | None) -> Path:
    if given is not None and not given.is_dir():
        return given
    places = [(given or Path()) / name for name in ("config.yaml", "config/config.yaml")]
    return next((path for path in places if path.exists()), places[0])


def _planner(config: Path | None, out: Path | None) -> Planner:
    settings = Config.read(_config_path(config))
    return Planner(settings, out or settings.out)


def _list_steps(planner: Planner) -> None:
    steps = planner.plan.pending()
    say("title", f"Would run {counted(len(steps), 'step')}:" if steps else "Nothing to compute.")
    for step in steps[:200]:
        say("note", str(step))
    if len(steps) > 200:
        say("note", f"and {len(steps) - 200:,} more")


@app.command()
def run(
    context: typer.Context,
    config: ConfigPath = None,
    out: Out = None,
    cores: Annotated[int | None, typer.Option(min=1, help="[default: all]")] = None,
    profile: Annotated[
        str | None, typer.Option(metavar="NAME", help="`slurm`, or a Snakemake profile of yours.")
    ] = None,
    partition: Annotated[str | None, typer.Option(help="For --profile slurm.")] = None,
    account: Annotated[str | None, typer.Option(help="For --profile slurm.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the steps; run none.")] = False,
) -> None:
    """Run the workflow. Arguments after `--` go to Snakemake."""
    passed = context.obj or []
    if dry_run or {"-n", "--dry-run", "--dryrun"}.intersection(passed):
        planner = _planner(config, out)
        _list_steps(planner)
        for name, planned in planner.plan.datasets.items():
            if planned.waiting:
                say("title", f"{name}: waiting. {planned.waiting}")
        for planned in planner.plan.datasets.values():
            if planned.error:
                raise InputError(planned.error)
        return
    options = runner.Options(cores or usable_cores(), profile, partition, account, passed)
    with progress() as watch:
        out, status = runner.run(_config_path(config), out, options, watch)
    summarise(out, status, bool(passed))
    raise typer.Exit(status["exit_status"])


@app.command()
def check(config: ConfigPath = None, out: Out = None) -> None:
    """Read the config and inputs, and say what was understood and what would run."""
    from permpipe.workflow.check import findings

    planner, failed = _planner(config, out), False
    for kind, text in findings(planner, usable_cores()):
        say(kind, text)
        failed |= kind == "error"
    if failed:
        raise typer.Exit(2)
    _list_steps(planner)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    source: Annotated[
        Path | None,
        typer.Option("--from", metavar="FILE", help="Write a config for your own file."),
    ] = None,
) -> None:
    """Write the example, or a config for your own file, to start from."""
    from shlex import quote

    config = write_starter(folder, source) if source else write_example(folder)
    say("plain", f"Wrote {config}. Next: cd {quote(str(folder))} && permpipe run")


@app.command()
def verify(out: Annotated[Path, typer.Argument(metavar="DIR")] = Path("results")) -> None:
    """Check a results folder against its inputs and recorded digests."""
    from permpipe.workflow.stored import verify as differences

    sound = True
    for name, faults in differences(out):
        say("title", f"{name}: {'not verified' if faults else 'verified'}")
        for fault in faults:
            say("note", fault)
        sound &= not faults
    if not sound:
        say("plain", "`permpipe run` brings the results up to date.")
        raise typer.Exit(1)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # cron's locale may be ASCII
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    own, passed = sys.argv[1:], []
    if "--" in own:
        own, passed = own[: own.index("--")], own[own.index("--") + 1 :]
    try:
        app(own, prog_name="permpipe", obj=passed)
    except (InputError, BusyError) as error:
        say("error", str(error))
        sys.exit(2 if isinstance(error, InputError) else 75)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        say("error", f"{error}.{' Free some space; the same command resumes.' * full}")
        sys.exit(1)
