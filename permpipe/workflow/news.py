"""Telling what is new since the last time: failures, flags, recoveries and changed discoveries.

A subject, such as one batch's failure, has a mark. It is news when its mark differs from the one
that was last told. Marks are stored only once the news is out, so none is lost.
"""

import re
import subprocess
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple

from pydantic import ValidationError

from permpipe.errors import InputError, counted
from permpipe.workflow.config import Config, Notify
from permpipe.workflow.files import read_json, write_json
from permpipe.workflow.ownership import INDEX
from permpipe.workflow.plan import STATE
from permpipe.workflow.status import Status, errors_of, folders_in
from permpipe.workflow.yaml_text import own_section

TOLD = Path(STATE, "told.json")
_PATIENCE = 120  # seconds for the command, which holds up the next run
_RUN = "run"


class Item(NamedTuple):
    """`marks` is empty where all is well, and `text` then tells of the recovery."""

    subject: str
    marks: list[str]
    text: str


def _marks(errors: list[str], bad_input: bool) -> list[str]:
    """A fault of the machine may strike another shard or job each time, and is still the same."""
    return errors if bad_input else [re.sub(r"[\w,-]*\d[\w,-]*", "", x) for x in errors]


def _troubles(status: Status) -> Iterator[Item]:
    """A subject that this run could not judge, as of a batch that is being copied, is left out."""
    folders = folders_in(status)
    error = status.get("error")
    yield Item(
        _RUN,
        _marks([error] if error else [], status["exit_status"] == 2),
        f"Failed: {error}" if error else "Recovered: the run works again.",
    )
    for name, folder in folders.items():
        if errors := errors_of(folder):
            cause = " ".join(x.removeprefix(f"dataset {name}: ") for x in errors)
            yield Item(
                f"failed/{name}",
                _marks(errors, folder["bad_input"]),
                f"Failed: {name}. {cause}",
            )
        elif folder["state"] == "done":
            yield Item(f"failed/{name}", [], f"Recovered: {name}. {folder['headline']}")
        for key, analysis in folder["analyses"].items():
            subject, place = f"skipped/{name}/{key}", f"{key} in {name}"
            if analysis["state"] == "skipped":
                yield Item(
                    subject, ["skipped"], f"Skipped: {place}. {analysis['skipped']['reason']}"
                )
            elif analysis["state"] == "done":
                yield Item(subject, [], f"Recovered: {place}. {analysis['headline']}")
        for batch in (
            folder["compared"] if "compared" in folder and folder["state"] == "done" else ()
        ):
            if flag := folder["flagged"].get(batch):
                yield Item(
                    f"flagged/{batch}", flag["causes"], f"Flagged: {batch}. {flag['reason']}"
                )
            else:
                yield Item(f"flagged/{batch}", [], f"Recovered: {batch} is in line again.")


def _change(place: str, before: Status, entry: Status) -> str:
    lists = [
        f"{entry[key]:,} {key} ({', '.join(first)}{', …' if entry[key] > len(first) else ''})"
        for key in ("gained", "lost")
        if (first := entry[f"first_{key}"])
    ]
    now = counted(entry["discoveries"], "discovery", "discoveries")
    return (
        f"Changed: {place} has {now}, and had {before['discoveries']:,}: {' and '.join(lists)}. "
        f"Why: {'; '.join(entry['causes'])}."
    )


def news_in(status: Status, told: dict[str, Any]) -> tuple[list[str], dict[str, Any]]:
    """The lines to tell, and what has been told after them."""
    lines, told, folders = [], dict(told), folders_in(status)
    for subject, marks, text in _troubles(status):
        before = told.pop(subject, [])
        if marks:
            told[subject] = marks
        if set(marks) - set(before) or (before and not marks):
            lines.append(text)
    for subject in [x for x in told if x.startswith("failed/") and not status["exit_status"]]:
        if (
            folders.get(name := subject.removeprefix("failed/"), {}).get("state", "removed")
            == "removed"
        ):
            lines.append(f"Recovered: {name}, which had failed, is gone.")
            del told[subject]
    for name, folder in folders.items():
        for key, analysis in folder["analyses"].items():
            if history := analysis.get("history"):
                # A first result is no change, and nor is what came before anyone listened.
                earlier = sum(x["time"] < status["started"] for x in history)
                known = max(1, told.get(subject := f"changed/{name}/{key}", earlier))
                place = name if folder.get("kind") == "summary" else f"{key} in {name}"
                pairs = zip(history[known - 1 :], history[known:], strict=False)
                lines += [_change(place, x, y) for x, y in pairs if y["gained"] or y["lost"]]
                told[subject] = len(history)
    return lines, told


def _command_in(config: Config | Path) -> tuple[str, ...]:
    if isinstance(config, Config):
        return config.top.notify.command if config.top.notify else ()
    with suppress(InputError, ValidationError, KeyError, TypeError):
        return Notify.model_validate(own_section(config, "notify")).command
    return ()


def _send(command: tuple[str, ...], text: str, folder: Path) -> str:
    """Returns what went wrong, if anything did."""
    # A file and no pipe: a mailer that leaves a child behind would hold a pipe open.
    with TemporaryFile() as said:
        try:
            status = subprocess.run(
                command,
                input=text.encode(errors="backslashreplace"),
                stdout=subprocess.DEVNULL,
                stderr=said,
                cwd=folder,
                timeout=_PATIENCE,
                check=False,
            ).returncode
        except subprocess.TimeoutExpired:
            return f"did not end within {_PATIENCE} seconds"
        except (OSError, ValueError) as error:
            hint = ". Give each word as an item of a list" if " " in command[0] else ""
            return f"could not be started ({getattr(error, 'strerror', error)}){hint}"
        said.seek(0)
        words = " ".join(said.read(300).decode(errors="replace").split())
    return f"ended with status {status}{f' ({words})' if words else ''}" if status else ""


def tell(
    config: Config | Path, out: Path, status: Status, show: Callable[[str], None] | None
) -> str:
    """To the config's `notify` command, or if there is none or it fails, to `show`.

    A config that may be broken is given by its path. Returns why the command failed, if it did.
    """
    command = _command_in(config)
    if not (command or show) or status["state"] == "interrupted":
        return ""
    before = read_json(out / TOLD)
    lines, told = news_in(status, before)
    trouble = ""
    if lines:
        text = "\n".join([*map(_one_line, lines), f"See {out.absolute() / INDEX}", ""])
        folder = config.folder if isinstance(config, Config) else config.absolute().parent
        if command and (trouble := _send(command, text, folder)):
            trouble = f"The `notify` command {command[0]!r} {trouble}."
            if not show:
                return f"{trouble} The next run tries again."
        if show and (trouble or not command):
            show(f"{text}{trouble}".rstrip())
    if told != before:
        with suppress(OSError):  # on a full disk, telling twice is the lesser fault
            write_json(out / TOLD, told, indent=None)
    return "" if show else trouble


def _one_line(text: str) -> str:
    """A name from a user's file must not begin a line: to `mail`, `~!` there is a command."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
