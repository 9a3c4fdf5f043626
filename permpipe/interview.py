"""What `permpipe init --from` says and asks, until the config is settled."""

import shlex
import sys
from dataclasses import asdict, replace
from pathlib import Path

from permpipe.init.question import Answer, Choices, Question
from permpipe.terminal import say


def start_from(folder: Path, source: Path, choices: Choices) -> None:
    from permpipe.init.starter import write_starter  # which loads the numerics

    starter = write_starter(folder, source, choices)
    while starter.question and sys.stdin and sys.stdin.isatty() and sys.stdout.isatty():
        if (answer := _ask(starter.question)) is None:
            break
        choices = replace(choices, **answer.settles)
        starter = write_starter(folder, source, choices)
    settled = starter.runs or not starter.question
    for reason in [*starter.read_so, *(starter.reasons if settled else ())]:
        say("note", _one_line(reason))
    for warning in starter.warnings:
        say("warning", warning)
    if starter.runs:
        say_next(folder)
        return
    say("title", f"Wrote {folder / 'config.yaml'}, with its analysis as a comment.")
    if starter.question:
        say("plain", starter.question.text)
        for answer in starter.question.answers:
            say("note", _one_line(answer.text))
            say("aside", _command(folder, source, replace(choices, **answer.settles)))


def say_next(folder: Path) -> None:
    place = shlex.quote(str(folder))
    say("plain", f"Wrote {folder / 'config.yaml'}. Next: cd {place} && permpipe run")


def _ask(question: Question) -> Answer | None:
    say("title", question.text)
    numbered = {str(at): answer for at, answer in enumerate(question.answers, 1)}
    for number, answer in numbered.items():
        say("note", f"{number}. {_one_line(answer.text)}")
    while True:
        try:
            typed = input("Its number, or Enter to decide later: ").strip().rstrip(".")
        except EOFError:
            return None
        if not typed or typed in numbered:
            return numbered.get(typed)


def _one_line(text: str) -> str:
    """A level's own line break must not pass for a further answer."""
    return " ".join(text.split())


def _command(folder: Path, source: Path, choices: Choices) -> str:
    words = ["permpipe", "init", str(folder), "--from", str(source)]
    for name, value in asdict(choices).items():
        if value is not None:
            words += [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join(words)
