"""`where`, on a simulated cohort whose p-values come from all splits in R."""

import pytest

from permpipe.errors import InputError
from permpipe.methods.calling import solve
from permpipe.workflow.config import Config
from tests.cases import CASES, normalized

COHORT = CASES / "where-blank" / "cohort.csv"


def selected(where, source=None, **keys):
    keys = keys or {"method": "permutation", "predictor": "arm", "features": "score"}
    analyses = {"a": {"dataset": "d", "where": where, **keys}}
    tree = {"datasets": {"d": source or {"table": str(COHORT)}}, "analyses": analyses}
    config = Config(tree, CASES, "config.yaml").checked()
    return config.analyses["a"], config.analyses["a"].study(normalized(config), {})


@pytest.mark.parametrize(
    ("where", "n", "effect", "p", "said"),
    [
        ({"withdrawal": {"blank": "true"}}, 12, 2.1167, 92 / 924, "withdrawal is blank"),
        ({"withdrawal": {"not": "Adverse Event"}}, 14, 2.3, 194 / 3432, "blank or other than"),
        ({"age": {"min": "65"}}, 10, 0.84, 146 / 252, "age is at least 65"),
        ({"age": {"min": "65", "max": "80"}}, 10, 0.84, 146 / 252, "age is from 65 to 80"),
    ],
)
def test_conditions_give_the_p_of_their_rows(where, n, effect, p, said):
    analysis, study = selected(where)
    row = solve(analysis.prepare(study), analysis, 1).table.iloc[0]
    assert (row["n"], row["effect"], row["p"]) == pytest.approx((n, effect, p), abs=5e-5)
    assert said in study.samples.notes[0]
    again = type(analysis).model_validate(analysis.portable(str) | {"dataset": "d"})
    assert again.where == analysis.where


@pytest.mark.parametrize(
    ("where", "rows", "said"),
    [
        ({"withdrawal": {"blank": "false"}}, 4, "not blank"),
        ({"withdrawal": {"blank": "false", "not": ["moved away"]}}, 3, "not blank and other"),
        ({"age": {"max": "49"}, "arm": "control"}, 2, "at most 49; arm is 'control'"),
        ({"age": ["65", "80"]}, 4, "for a range write {min: 65, max: 80}"),
    ],
)
def test_rows_kept(where, rows, said):
    samples = selected(where)[1].samples
    assert len(samples.sheet) == rows
    assert said in samples.notes[0]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ("", "{blank: true}"),
        (None, "{blank: true}"),
        (["65", None], "{blank: true}"),
        ("NA", "{blank: true}"),
        (">=65", "{min: 65, max: 80}"),
        ("65-80", "{min: 65, max: 80}"),
        ([{"min": "65"}], "one mapping"),
        ("!= 65", "{not: "),
        ({"not": "64"}, "has no value '64'"),
        ({"not": None}, "{blank: false}"),
        ({"nott": "64"}, "Did you mean 'not'"),
        ({}, "asks nothing"),
        ([], "at least 1"),
        ({"min": "80", "max": "65"}, "Swap them"),
        ({"min": "old"}, "where.age.min: this should be a number"),
        ({"min": "81"}, "run from 44 to 80"),
        ({"blank": "true", "min": "1"}, "no other key"),
        ({"blank": "true"}, "keeps no row"),
    ],
)
def test_mistakes_say_how_to_write_it(wanted, message):
    with pytest.raises(InputError) as error:
        selected({"age": wanted})
    assert message in str(error.value)


def test_a_word_in_a_range_is_an_error_unless_left_out(save):
    text = COHORT.read_text().replace("control,44", "control,unsure").replace("drug,70", "drug,")
    source = {"table": str(save(text))}
    with pytest.raises(InputError, match="line 2, column 'age': 'unsure' is not a number"):
        selected({"age": {"min": "65"}}, source)
    samples = selected({"age": {"min": "65", "not": "unsure"}}, source)[1].samples
    assert len(samples.sheet) == 9
    assert "blank in 1" in samples.notes[0]


def test_among_the_tests_of_a_duration(save):
    people = [("a", 30, "x"), ("b", 70, ""), ("c", 75, "y")]
    lines = [f"{p},{d},{int(d == 2)},{age},{ward}" for p, age, ward in people for d in (1, 2, 3)]
    source = {"tests": str(save("\n".join(["person,day,result,age,ward", *lines])))}

    keys = {"method": "duration", "window": ["2", "3"], "sensitivity": "0.8"}

    def kept(where):
        return set(selected(where, source, **keys)[1].samples.sheet["person"])

    assert kept({"age": {"min": "65"}}) == {"b", "c"}
    assert kept({"ward": {"blank": "true"}}) == {"b"}
    assert kept({"person": {"not": "a"}, "ward": {"not": "y"}}) == {"b"}
    with pytest.raises(InputError, match="'x' is not a number"):
        kept({"ward": {"min": "1"}})
