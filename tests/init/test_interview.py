"""`permpipe init` asks on a terminal, and elsewhere prints the command that answers."""

import os
import pty
import select
import shlex
import subprocess
import sys

import pytest
import yaml

from permpipe import cli
from permpipe.errors import InputError
from tests.cases import CASES

SURVEY = CASES / "guess-without-evidence/survey.csv"
PROMPT = "decide later: "


def analyses(folder):
    return yaml.safe_load((folder / "config.yaml").read_text()).get("analyses")


def on_a_terminal(folder, source, *typed):
    """All that is shown, with each of `typed` entered at a prompt."""
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "permpipe", "init", str(folder), "--from", str(source)]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        shown, answered = "", 0
        try:
            while select.select([ours], [], [], 120)[0] and (more := os.read(ours, 4096)):
                shown += more.decode(errors="replace")
                if shown.count(PROMPT) > answered:
                    os.write(ours, typed[answered].encode())
                    answered += 1
        except OSError:  # as Linux ends a terminal's output
            pass
        finally:
            os.close(ours)
    assert (process.returncode, answered) == (0, len(typed)), shown
    return shown


def test_the_user_picks_by_number(tmp_path):
    shown = on_a_terminal(tmp_path, SURVEY, "9\n", "village?\n", "3\n")
    assert "3. sex: 1 (51), 2 (49)" in shown
    assert "permpipe run" in shown
    assert analyses(tmp_path)["groups"]["predictor"] == "sex"


def printed_commands(capsys):
    said = capsys.readouterr().out
    assert "permpipe run" not in said
    return [shlex.split(x)[1:] for x in said.splitlines() if x.lstrip().startswith("permpipe init")]


def test_the_printed_command_settles_it(tmp_path, save, capsys):
    awkward = "$(scale) 'used'"
    file, folder = (
        save(SURVEY.read_text().replace("scale_used", awkward), "my data.csv"),
        tmp_path / "a b",
    )
    cli.init(folder, file)
    assert analyses(folder) is None
    commands = printed_commands(capsys)
    cli.app(commands[0], standalone_mode=False)
    assert analyses(folder)["groups"]["predictor"] == awkward
    assert "permpipe run" in capsys.readouterr().out
    with pytest.raises(InputError, match="exists already"):
        cli.app(commands[1], standalone_mode=False)
