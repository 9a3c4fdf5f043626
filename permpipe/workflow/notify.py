"""Sending the news. It counts as told only once it is out, so none is lost."""

import re
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

from pydantic import ValidationError

from permpipe.errors import InputError
from permpipe.workflow.config import Config, Notify
from permpipe.workflow.files import read_json, write_json
from permpipe.workflow.news import news_in
from permpipe.workflow.ownership import INDEX
from permpipe.workflow.plan import STATE
from permpipe.workflow.states import Status
from permpipe.workflow.yaml_text import own_section

TOLD = Path(STATE, "told.json")
_PATIENCE = 120  # seconds for the command, which holds up the next run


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
    path = Path(config.path) if isinstance(config, Config) else config.absolute()
    lines, told = news_in(status, before, path.name)
    trouble = ""
    if lines:
        text = "\n".join([*map(_one_line, lines), f"See {out.absolute() / INDEX}", ""])
        if command and (trouble := _send(command, text, path.parent)):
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
