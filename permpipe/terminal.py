"""What the command prints. Users' text is never read as markup or as a control sequence."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import typer

from permpipe.errors import counted
from permpipe.notices import Notice
from permpipe.workflow.plan import Plan
from permpipe.workflow.states import Status
from permpipe.workflow.status import errors_in, folders_in
from permpipe.workflow.tracker import Tracker

_STYLES: dict[str, tuple[str, dict[str, Any]]] = {
    "plain": ("", {}),
    "title": ("", {"bold": True}),
    "note": ("  ", {}),
    "aside": ("    ", {"dim": True}),
    "warning": ("  Warning: ", {"fg": "yellow"}),
    "news": ("", {"err": True}),
    "error": ("Error: ", {"fg": "red", "err": True}),
}
_MOST_LISTED = 10  # with more datasets than this, those that did not change are only counted
_QUIET = 30  # seconds after which a log hears how far a long step has come


def say(kind: str, text: str) -> None:
    prefix, style = _STYLES[kind]
    if isinstance(text, Notice) and text.level == "warning":
        text += f" [{text.code}]"  # by which the manual lists it
    typer.secho(prefix + re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text), **style)


def summarise(out: Path, status: Status, passed: bool) -> None:
    """With arguments `passed` to Snakemake, only its log knows what was done."""
    datasets = {name: x for name, x in folders_in(status).items() if x["state"] != "removed"}
    if passed:
        say("plain", f"Snakemake's output: {out / 'logs' / 'snakemake.log'}")
    elif not status["steps_run"] and not status["exit_status"]:
        say("plain", "Nothing to compute." if datasets else "No batch has arrived yet.")
    old = [
        name
        for name, x in datasets.items()
        if x["state"] == "done" and x["finished"] < status["started"]
    ]
    if len(datasets) > _MOST_LISTED and old:
        say("plain", f"{counted(len(old), 'dataset')} unchanged.")
        datasets = {name: x for name, x in datasets.items() if name not in old}
    for name, dataset in datasets.items():
        done = dataset["state"] == "done"
        if not done:
            title = f"{name}: {dataset['state']}. {dataset['reason']}".strip()
            if dataset["out_of_date"]:
                title += " Its last good results are kept, marked as out of date."
            say("title", title)
        parts = {name: dataset} | {f"{name}/{key}": x for key, x in dataset["analyses"].items()}
        for label, part in parts.items():
            if part["headline"] and not part["out_of_date"]:
                headline = (
                    "Skipped." if "skipped" in part else part["headline"]
                )  # a warning says why
                say("title" if part is dataset else "note", f"{label}: {headline}")
                for notice in (Notice(**x) for x in part["notices"]):
                    if notice.level == "warning":
                        say("warning", notice)
                    elif name not in old:  # only the run that makes the results tells how
                        say("aside", notice)
        if done:
            page = "batches.html" if dataset["kind"] == "batches" else "report.html"
            say("note", f"Report: {out / name / page}")
    say("plain", f"Index: {out / 'index.html'}")
    for notice in status["notices"]:
        say("warning", Notice(**notice))
    for message in errors_in(status):
        say("error", message)


@contextmanager
def progress() -> Iterator[Callable[[Plan], Callable[[], None]]]:
    """One bar on a terminal, and a line for each finished step anywhere else."""
    with ExitStack() as stack:

        def watch(plan: Plan) -> Callable[[], None]:
            tracker = Tracker(plan)
            show = _bar(stack, tracker) if sys.stderr.isatty() else _lines(tracker)
            due = 0.0

            def tick() -> None:
                # Looking at thousands of shards on a network disk must not become the work.
                nonlocal due
                if (began := time.monotonic()) >= due or len(tracker.left) < 10:
                    show()
                    due = began + 20 * (time.monotonic() - began)

            return tick

        yield watch


def _lines(tracker: Tracker) -> Callable[[], None]:
    began = last = time.monotonic()

    def show() -> None:
        nonlocal last
        before, now = tracker.steps - len(tracker.left), time.monotonic()
        for number, step in enumerate(tracker.newly_finished(), before + 1):
            say("plain", f"[{number}/{tracker.steps}] {step}")
            last = now
        for text in tracker.notices():
            say("warning", text)
        if now - last > max(_QUIET, (now - began) / 4):  # ever more rarely, to keep a log short
            say("plain", f"{tracker.completed / tracker.total:.0%} done, {tracker.state}")
            last = now

    return show


def _bar(stack: ExitStack, tracker: Tracker) -> Callable[[], None]:
    from rich import progress as bars
    from rich.console import Console

    bar = bars.Progress(
        bars.BarColumn(bar_width=24),
        bars.TaskProgressColumn(),
        bars.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
    )
    task = stack.enter_context(bar).add_task("starting", total=tracker.total)

    def show() -> None:
        tracker.newly_finished()
        for text in tracker.notices():
            bar.stop()
            say("warning", text)
            bar.start()
        bar.update(
            task, description=tracker.state, completed=tracker.completed, total=tracker.total
        )

    return show
