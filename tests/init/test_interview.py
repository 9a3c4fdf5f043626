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


def test_a_drafted_sheet_is_confirmed(tmp_path):
    shown = on_a_terminal(tmp_path, CASES / "groups-in-column-names/counts.csv", "1\n")
    assert shown.index("was drafted") < shown.index("drug (3)") < shown.index("permpipe run")
    assert analyses(tmp_path)["groups"]["reference"] == "mock"


def test_a_further_question_is_left_open(tmp_path, save):
    rows = (f"{'ab'[at // 6]},{'pq'[at % 5 > 1]},{at % 6 + 1},{at * at % 17}.5" for at in range(12))
    file = save("\n".join(["feed,shed,mouse,gain", *rows]))
    shown = on_a_terminal(tmp_path / "study", file, "1\n", "\x04")
    assert shown.index("Which column") < shown.index("the same subject")
    assert ("permpipe run" in shown, analyses(tmp_path / "study")) == (False, None)
    assert "--group feed --subject none" in shown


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


def test_what_the_user_has_edited_is_never_replaced(tmp_path, capsys):
    counts = CASES / "groups-in-column-names/counts.csv"
    cli.init(tmp_path, counts)
    (confirm,) = printed_commands(capsys)
    sheet, config = tmp_path / "samples.csv", tmp_path / "config.yaml"
    sheet.write_text(sheet.read_text().replace(",drug", ",aspirin"))
    with pytest.raises(InputError, match=r"samples\.csv exists already"):
        cli.init(tmp_path, counts)
    draft = config.read_text()
    config.write_text(draft.replace("# analyses:", "analyses:"))
    with pytest.raises(InputError, match=r"config\.yaml exists already"):
        cli.app(confirm, standalone_mode=False)
    config.write_text(draft)
    cli.app(confirm, standalone_mode=False)
    assert "aspirin (3)" in config.read_text()
    assert analyses(tmp_path)["groups"]["reference"] == "mock"
