"""Notices: their codes, how like ones are folded, and how Python filters them."""

import ast
import pickle
import re
import warnings

import numpy as np
import pytest

from permpipe import PermpipeWarning, null_f_test
from permpipe.notices import UNCODED, as_notices, fold, note, warning
from tests.support import ROOT


def test_a_notice_is_its_text_and_survives_a_pickle():
    notice = pickle.loads(pickle.dumps(warning("some-kind", "Mind.", "alpha", "here")))
    assert notice == "Mind."
    assert vars(notice) == {
        "code": "some-kind",
        "level": "warning",
        "key": "alpha",
        "brief": "here",
    }


def test_like_warnings_give_their_advice_once():
    like = [warning("a", f"At {x}, it is off by 0.{x}. Beware. Raise it.") for x in (1, 2, 3)]
    one, other = fold([like[0], warning("b", "Other."), *like])
    assert one == (
        "At 1, it is off by 0.1. At 2, it is off by 0.2. At 3, it is off by 0.3. Beware. Raise it."
    )
    assert (one.code, one.level, other) == ("a", "warning", "Other.")
    assert fold([one, other]) == (one, other)


def test_like_warnings_with_other_advice_keep_it():
    assert fold([warning("a", "Low. Raise it."), warning("a", "High. Lower it.")]) == (
        "Low. Raise it. High. Lower it.",
    )


def test_many_like_warnings_are_counted():
    (one,) = fold(warning("a", f"Bad in {i}.", brief=f"place {i}") for i in range(1000))
    assert one.startswith("Bad in 0. Likewise in 999 more, among them: place 1; place 2;")
    assert len(one) < 1000


def test_notes_and_warnings_without_codes_are_not_folded():
    notices = as_notices([note("a", "One."), note("a", "Two.")], ["Three.", "Four."])
    assert fold(notices * 2) == ("One.", "Two.", "Three.", "Four.")


def small_study():
    y = np.random.default_rng(0).normal(size=(8, 200))
    return null_f_test(y, [*"aaaabbbb"])


def test_a_warning_is_filtered_by_its_code():
    from permpipe.warnings import ModerationWouldHelpWarning

    with pytest.warns(PermpipeWarning) as caught:
        result = small_study()
    (own,) = [x for x in caught if x.category is ModerationWouldHelpWarning]
    assert own.filename == __file__
    assert type(pickle.loads(pickle.dumps(own.message))) is ModerationWouldHelpWarning
    with warnings.catch_warnings(record=True, action="always") as rest:
        warnings.simplefilter("ignore", ModerationWouldHelpWarning)
        small_study()
    others = [x for x in result.warnings if x.code != "moderation-would-help"]
    assert [str(x.message) for x in rest] == others


def codes_in_source():
    """With their levels."""
    for path in (ROOT / "permpipe").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            level = isinstance(call, ast.Call) and getattr(call.func, "id", "")
            if level in ("note", "warning") and path.name != "notices.py":
                assert isinstance(call.args[0], ast.Constant), (
                    f"{path}:{call.lineno}: not a literal"
                )
                yield call.args[0].value, level


def test_the_manual_lists_every_code_once_and_no_other():
    listed = []
    for section in (ROOT / "docs" / "notices.md").read_text().split("\n## "):
        level = "note" if section.startswith("Notes") else "warning"
        codes = re.findall(r'^\| <a id="([a-z]+(?:-[a-z]+)*)"></a>`\1` \| \S', section, re.M)
        listed += [(code, level) for code in codes]
    made = {*codes_in_source(), (UNCODED, "warning")}
    # A code of both levels is listed among the warnings.
    made = {(code, "warning" if (code, "warning") in made else level) for code, level in made}
    assert made ^ set(listed) == set()
    assert len(listed) == len(made)
