"""What the command prints. Users' text is never read as markup or as a control sequence."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import typer

from permpipe.errors import counted
from permpipe.workflow.estimates import Estimates
from permpipe.workflow.job import PROGRESS
from permpipe.workflow.plan import Plan, Step
from permpipe.workflow.status import Status, errors_in, is_finished

_STYLES: dict[str, tuple[str, dict[str, Any]]] = {
    "plain": ("", {}),
    "title": ("", {"bold": True}),
    "note": ("  ", {}),
    "warning": ("  Warning: ", {"fg": "yellow"}),
    "error": ("Error: ", {"fg": "red", "err": True}),
}
_MOST_LISTED = 10  # with more datasets than this, those that did not change are only counted


def say(kind: str, text: str) -> None:
    prefix, style = _STYLES[kind]
    typer.secho(prefix + re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text), **style)


def summarise(out: Path, status: Status, passed: bool) -> None:
    """With arguments `passed` to Snakemake, only its log knows what was done."""
    datasets = {name: x for name, x in status["datasets"].items() if x["state"] != "removed"}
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
        if dataset["state"] != "done":
            kept = (
                " Its last good results are kept, marked as out of date." * dataset["out_of_date"]
            )
            say("title", f"{name}: {dataset['state']}. {dataset['reason']}".strip() + kept)
            continue
        parts = {name: dataset} | {f"{name}/{key}": x for key, x in dataset["analyses"].items()}
        for label, part in parts.items():
            if part["state"] == "done":
                say("title" if part is dataset else "note", f"{label}: {part['headline']}")
                for text in part["warnings"]:
                    say("warning", text)
        say("note", f"Report: {out / name / 'report.html'}")
    say("plain", f"Index: {out / 'index.html'}")
    for message in errors_in(status):
        say("error", message)


class _Tracker:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.left = {step.id: step for step in plan.pending()}
        estimates = Estimates(plan)
        self._weights = {key: estimates(step).seconds for key, step in self.left.items()}
        self.steps, self.total = len(self.left), sum(self._weights.values())
        self.running: dict[str, float] = {}

    def newly_finished(self) -> list[Step]:
        finished = []
        self.running = {}
        for key, step in list(self.left.items()):
            if any(need in self.left for need in step.needs):
                continue
            if is_finished(self._plan, step):
                finished.append(self.left.pop(key))
                continue
            self.running[key] = 0.0
            with suppress(OSError, ValueError):
                self.running[key] = float((self._plan.folder(key) / PROGRESS).read_text())
        return finished

    @property
    def completed(self) -> float:
        return self.total - sum(self._weights[x] * (1 - self.running.get(x, 0)) for x in self.left)


@contextmanager
def progress() -> Iterator[Callable[[Plan], Callable[[], None]]]:
    """One bar on a terminal, and a line for each finished step anywhere else."""
    with ExitStack() as stack:

        def watch(plan: Plan) -> Callable[[], None]:
            tracker = _Tracker(plan)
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


def _lines(tracker: _Tracker) -> Callable[[], None]:
    def show() -> None:
        before = tracker.steps - len(tracker.left)
        for number, step in enumerate(tracker.newly_finished(), before + 1):
            say("plain", f"[{number}/{tracker.steps}] {step}")

    return show


def _bar(stack: ExitStack, tracker: _Tracker) -> Callable[[], None]:
    from rich import progress as bars
    from rich.console import Console

    bar = bars.Progress(
        bars.BarColumn(bar_width=24),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left · {task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        speed_estimate_period=3600,
    )
    task = stack.enter_context(bar).add_task("starting", total=tracker.total)

    def show() -> None:
        tracker.newly_finished()
        step = tracker.left.get(max(tracker.running, key=tracker.running.__getitem__, default=""))
        bar.update(task, completed=tracker.completed, description=f"{step or 'finishing'}")

    return show
