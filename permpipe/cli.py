"""The `permpipe` command."""

import signal
import sys
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from permpipe import __version__
from permpipe.allowance import usable_cores
from permpipe.errors import InputError, counted
from permpipe.terminal import progress, say, summarise
from permpipe.workflow import runner
from permpipe.workflow.config import Config
from permpipe.workflow.files import explained, now
from permpipe.workflow.lock import BusyError, Lock
from permpipe.workflow.plan import STATE
from permpipe.workflow.planner import Planner
from permpipe.workflow.profiles import Options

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


class Layout(StrEnum):
    COLUMNS = "columns"
    ROWS = "rows"
    TABLE = "table"


class Repeats(StrEnum):
    VISITS = "visits"
    SEPARATE = "separate"
    REPLICATES = "replicates"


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


def _run_for_news(config: Path, out: Path | None, options: Options) -> int:
    """Standard error gets the news and nothing else. Returns the usual exit status."""
    try:
        status = runner.run(config, out, options, lambda _: lambda: None, partial(say, "news"))[1]
    except (InputError, BusyError, OSError) as error:
        return _exit_status(error)
    steps = status["steps_run"]
    say("plain", f"Ran {counted(steps, 'step')}." if steps else "Nothing to compute.")
    return int(status["exit_status"])


def _exit_status(error: Exception) -> int:
    return 2 if isinstance(error, InputError) else 75 if isinstance(error, BusyError) else 1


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
    news: Annotated[
        bool,
        typer.Option("--news", help="For a schedule: of errors and flags, print only new ones."),
    ] = False,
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
    options = Options(cores, profile, partition, account, passed)
    if news:
        raise typer.Exit(_run_for_news(_config_path(config), out, options))
    with progress() as watch:
        out, status = runner.run(_config_path(config), out, options, watch)
    summarise(out, status, bool(passed))
    raise typer.Exit(status["exit_status"])


@app.command()
def check(config: ConfigPath = None, out: Out = None) -> None:
    """Read the config and inputs, and say what was understood, what would run and its cost."""
    from permpipe.workflow.check import findings
    from permpipe.workflow.forecast import Forecast

    planner, failed = _planner(config, out), False
    forecast = Forecast(planner.plan, usable_cores())
    for kind, text in findings(planner, usable_cores(), forecast):
        say(kind, text)
        failed |= kind == "error"
    if failed:
        raise typer.Exit(2)
    _list_steps(planner)
    if planner.plan.pending():
        say("plain", str(forecast))


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    source: Annotated[
        Path | None,
        typer.Option("--from", metavar="FILE", help="Write a config for your own file."),
    ] = None,
    samples: Annotated[
        Path | None, typer.Option(metavar="SHEET", help="With --from: the sample sheet.")
    ] = None,
    group: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="With --from: the column to compare.")
    ] = None,
    subject: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="With --from: whose each row is, or `none`."),
    ] = None,
    event: Annotated[
        str | None, typer.Option(metavar="VALUE", help="With --from: the status of an event.")
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --from: the sheet or object to read.")
    ] = None,
    samples_in: Annotated[
        Layout | None,
        typer.Option(help="With --from: how a matrix lies, or that it is a clinical table."),
    ] = None,
    repeats: Annotated[
        Repeats | None, typer.Option(help="With --from: what a subject's repeated values are.")
    ] = None,
) -> None:
    """Write the example, or a config for your own file, to start from."""
    from permpipe.init.example import write_example
    from permpipe.init.question import Choices
    from permpipe.interview import say_next, start_from

    choices = Choices(
        samples, group, sheet, samples_in and samples_in.value, subject, event, repeats
    )
    if source is not None:
        start_from(folder, source, choices)
    elif choices != Choices():
        raise InputError("These options describe your own file. Name it with `--from`.")
    else:
        write_example(folder)
        say_next(folder)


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


@app.command()
def clean(
    config: ConfigPath = None,
    out: Out = None,
    results: Annotated[bool, typer.Option("--results", help="Remove their results too.")] = False,
) -> None:
    """Remove the checkpoints of datasets and batches that the config no longer has."""
    from permpipe.workflow import cleaning
    from permpipe.workflow.slurm import end_jobs
    from permpipe.workflow.status import conclude

    settings = Config.read(_config_path(config))
    out = out or settings.out
    if not (out / STATE).is_dir():
        raise InputError(f"{out} holds no results. Name the folder that `permpipe run` wrote.")
    with Lock(out):
        end_jobs(out)
        plan = Planner(settings, out).plan
        for error in filter(None, (planned.error for planned in plan.datasets.values())):
            # A share that is not mounted would make all its batches look removed.
            raise InputError(f"{error} Nothing was removed.")
        for name in plan.vanished:
            raise InputError(
                f"{settings.at('datasets', name)}: all its batches are gone, as if their disk were "
                "not mounted. Nothing was removed. To clean it, take it out of the config."
            )
        removed = list(cleaning.clean(plan, results))
        if removed and results:
            conclude(plan, "not run", "", started=now(), seconds=0)
    for what, freed in removed:
        say("plain", f"Removed {what}: {freed / 1e6:,.1f} MB.")
    if not removed:
        say("plain", "Nothing to remove.")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # cron's locale may be ASCII
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    for number in runner.STOPPING:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, signal.default_int_handler)
    own, passed = sys.argv[1:], []
    if "--" in own:
        own, passed = own[: own.index("--")], own[own.index("--") + 1 :]
    try:
        app(own, prog_name="permpipe", obj=passed)
    except (InputError, BusyError, OSError) as error:
        say("error", explained(error) if isinstance(error, OSError) else str(error))
        sys.exit(_exit_status(error))
