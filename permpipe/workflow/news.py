"""What is new since the last time: failures, flags, recoveries and changed discoveries.

A subject, such as one batch's failure, has marks. It is news when it gains one, or loses all.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from permpipe.errors import counted
from permpipe.workflow.states import Status
from permpipe.workflow.status import errors_of, folders_in

# Warnings that a page or a summary rests on other batches than the user thinks.
_URGENT = "baseline-incomplete", "batches-vanished", "studies-left-out"


class Item(NamedTuple):
    """`marks` is empty where all is well, and `text`, if any, then tells of the recovery."""

    subject: str
    marks: list[str]
    text: str


def _marks(errors: list[str], bad_input: bool, config: str) -> list[str]:
    """A fault stays the same when its line of the config moves, or it strikes another job."""
    if bad_input:
        return [re.sub(rf"^.*?{re.escape(config)}(, line \d+)?", "", x) for x in errors]
    return [re.sub(r"[\w,-]*\d[\w,-]*", "", x) for x in errors]


def _of_folder(name: str, folder: Status, config: str) -> Iterator[Item]:
    """What this run could not judge, as of a batch that is being copied, is left out."""
    if errors := errors_of(folder):
        cause = " ".join(x.removeprefix(f"dataset {name}: ") for x in errors)
        marks = _marks(errors, folder["bad_input"], config)
        yield Item(f"failed/{name}", marks, f"Failed: {name}. {cause}")
    elif folder["state"] == "done":
        yield Item(f"failed/{name}", [], f"Recovered: {name}. {folder['headline']}")
    for key, analysis in folder["analyses"].items():
        subject, place = f"skipped/{name}/{key}", f"{key} in {name}"
        if analysis["state"] == "skipped":
            yield Item(subject, ["skipped"], f"Skipped: {place}. {analysis['skipped']['reason']}")
        elif analysis["state"] == "done":
            yield Item(subject, [], f"Recovered: {place}. {analysis['headline']}")
    if folder["kind"] != "dataset" and folder["state"] != "removed":
        notices = [x for part in (folder, *folder["analyses"].values()) for x in part["notices"]]
        for code in _URGENT:
            texts = [x["text"] for x in notices if x["code"] == code]
            text = f"Warning: {name}. {' '.join(texts)}" if texts else ""
            yield Item(f"{code}/{name}", texts, text)
    for batch in folder.get("compared", ()) if folder["state"] == "done" else ():
        if flag := folder["flagged"].get(batch):
            # By its files, since the reasons may shift while the baseline fills.
            yield Item(f"flagged/{batch}", [flag["inputs"]], f"Flagged: {batch}. {flag['reason']}")
        else:
            yield Item(f"flagged/{batch}", [], f"Recovered: {batch} is in line again.")


def _troubles(status: Status, told: dict[str, Any], config: str) -> Iterator[Item]:
    folders = folders_in(status)
    if error := status.get("error"):
        yield Item("run", _marks([error], status["exit_status"] == 2, config), f"Failed: {error}")
    else:
        yield Item("run", [], "Recovered: the run works again.")
    for name, folder in folders.items():
        yield from _of_folder(name, folder, config)
    # A later batch of the same name is a new case. Those of an unmounted share will be back.
    for subject in told if not (error or status["vanished"]) else ():
        kind, name = [*subject.split("/"), ""][:2]
        gone = name not in folders or folders[name]["state"] == "removed"
        if gone and kind in ("failed", "flagged", "skipped"):
            text = f"Recovered: {name}, which had failed, is gone." if kind == "failed" else ""
            yield Item(subject, [], text)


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


def news_in(status: Status, told: dict[str, Any], config: str) -> tuple[list[str], dict[str, Any]]:
    """The lines to tell, and what has been told after them. `config` is the name of its file."""
    lines, after = [], dict(told)
    for subject, marks, text in _troubles(status, told, config):
        before = after.pop(subject, [])
        if marks:
            after[subject] = marks
        if text and (set(marks) - set(before) or (before and not marks)):
            lines.append(text)
    for name, folder in folders_in(status).items():
        for key, analysis in folder["analyses"].items():
            if history := analysis.get("history"):
                # A first result is no change, and nor is what came before anyone listened.
                earlier = sum(x["time"] < status["started"] for x in history)
                known = max(1, told.get(subject := f"changed/{name}/{key}", earlier))
                place = name if folder["kind"] == "summary" else f"{key} in {name}"
                pairs = zip(history[known - 1 :], history[known:], strict=False)
                lines += [_change(place, x, y) for x, y in pairs if y["gained"] or y["lost"]]
                after[subject] = len(history)
    return lines, after
