"""Contrasts as people write them, and of crossed columns."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from permpipe import InputError, permutation_test
from permpipe.design.contrast_text import weights_of
from permpipe.design.crossing import crossed_factor
from permpipe.design.variables import Variable, variables


def factor(levels):
    return Variable("group", np.arange(len(levels), dtype=float), list(levels))


def crossing(*cells):
    sheet = pd.DataFrame(cells).add_prefix("column")
    return crossed_factor(variables(sheet, sheet, "predictor"))


@pytest.mark.parametrize(
    ("levels", "text", "expected"),
    [
        ("A|B|C", "-1*A + -1*B + 2*C", [-1, -1, 2]),
        ("A|B|C", "-1*A+-1*B+2*C", [-1, -1, 2]),
        ("A|B|C", "A * -1 + b", [-1, 1, 0]),
        ("A|B|C", "B - 0.5*(A+C)", [-0.5, 1, -0.5]),
        ("A|B|C", "-(A + C)/2 \u2212 -B", [-0.5, 1, -0.5]),
        ("A|B|C", "1/2*A + .5*B - C", [0.5, 0.5, -1]),
        ("A|B", "0 - A + B", [-1, 1]),
        ("A|B|C|D", "(A - B) - (C - D)", [1, -1, -1, 1]),
        ("CD4|CD4+|CD8", "CD4+ - CD8", [0, 1, -1]),
        ("ER+|ER-", "ER--er+", [-1, 1]),
        ("wt/wt|wt/ko|ko/ko", "(wt/ko + ko/ko)/2 - wt/wt", [-1, 0.5, 0.5]),
        ("10-20|20-30", "2*20-30 - 2*10-20", [-2, 2]),
        ("+/+|+/-|-/-", "-/- - (+/+ + +/-)/2", [-0.5, -0.5, 1]),
        ("day 1|day 10|<5 (low)", "day 10 - day 1", [-1, 1, 0]),
        ("A|B|A+B|ctrl", "`A+B` - ctrl", [0, 0, 1, -1]),
        ("A|B|A+B|ctrl", "(A+B)/2 - ctrl", [0.5, 0.5, 0, -1]),
        ("0|30", "`30.0` - `0`", [-1, 1]),
    ],
)
def test_weights(levels, text, expected):
    assert weights_of("c", text, factor(levels.split("|"))).tolist() == expected


@pytest.mark.parametrize(
    ("levels", "text", "message"),
    [
        ("A|B|A+B|ctrl", "A+B - ctrl", r"level 'A\+B'.*backticks.*`A\+B` - `ctrl`"),
        ("A|B|A+B|ctrl", "A + B - ctrl", r"backticks: `A\+B`"),
        ("A|B|A+B|C|D|C+D", "(A+B)/2 - (C+D)/2", "more than one way"),
        ("+|-", "+ - -", r"`\+` - `-`"),
        ("CD4|CD8", "CD4+ - CD8", r"'CD4\+', which is no level"),
        ("A|A-|-A", "A--A", "more than one way"),
        ("CD4+|CD8+", "CD4+ - CD9+", "'CD9', which is no level"),
        ("0|30", "30 - 0", "backticks"),
        ("ab|AB|c", "Ab - c", "any of 'ab', 'AB'"),
        ("A|B", "(A - B", r"lacks a \)"),
        ("A|B", "(A - B)/0", "divides by 0"),
        ("A|B", "2(A - B)", "cannot be read"),
        ("A|B", "1/A - 1/B", "divides by a level"),
        ("A|B|A+B", "+".join(["A+B"] * 40), "many ways"),
        ("A|B", "(" * 149 + "A" + ")" * 149, "add up to 1"),
    ],
    ids=lambda x: x[:30],
)
def test_refusals(levels, text, message):
    with pytest.raises(InputError, match=message):
        weights_of("c", text, factor(levels.split("|")))


AWKWARD = ["A", "B", "A+B", "A-B", "A+", "A-", "-A", "+", "-", "+/-", "A/B", "1-2", "1/2", "A B"]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(AWKWARD), min_size=3, max_size=6, unique=True), st.data())
def test_a_contrast_is_read_as_it_was_meant_or_refused(levels, data):
    form, meant = data.draw(
        st.sampled_from(
            [
                ("{} - {}", [1, -1]),
                ("-{}+{}", [-1, 1]),
                ("{}-({}+{})/2", [1, -0.5, -0.5]),
                ("-1*{} + -1*{} + 2*{}", [-1, -1, 2]),
            ]
        )
    )
    meant = [*meant, *[0] * (len(levels) - len(meant))]
    quoted = form.format(*(f"`{x}`" for x in levels))
    assert weights_of("c", quoted, factor(levels)).tolist() == meant
    try:
        found = weights_of("c", form.format(*levels), factor(levels))
    except InputError:
        return
    assert found.tolist() == meant


def test_crossed_names():
    for thirty in (30, 30.0, "30.0"):
        x = crossing(("wt", thirty), ("mut", thirty), ("wt", type(thirty)(0)))
        assert x.levels == ["wt.0", "mut.30", "wt.30"]
        assert weights_of("c", "mut.30 - WT.30.0", x).tolist() == [0, 1, -1]
    with pytest.raises(InputError, match=r"'1\.3', which is no level"):
        weights_of("c", "`1.3` - `2.30`", crossing((1, 30), (2, 30)))
    x = crossing((1, 5.5), (1.5, 5), (1, 5))
    assert x.levels == ["1.5", "1.5, 5", "1, 5.5"]
    assert weights_of("c", "`1.5, 5` - `1, 5`", x).tolist() == [-1, 1, 0]
    with pytest.raises(InputError, match="any of"):
        weights_of("c", "`1.5.5` - `1.5`", x)


def test_a_contrast_of_crossed_columns_is_that_of_the_joined_column():
    sheet = pd.DataFrame({"strain": ["wt", "mut"] * 8, "minute": np.repeat([0.0, 30.0], 8)})
    y = np.random.default_rng(0).normal(size=(16, 3))
    keys = {"contrasts": {"c": "(mut.30 - mut.0) - (wt.30 - wt.0)"}, "permutations": 200}
    found = permutation_test(y, sheet, **keys)
    joined = sheet["strain"] + "." + sheet["minute"].astype(int).astype(str)
    pd.testing.assert_frame_equal(found.table, permutation_test(y, joined, **keys).table)
    means = pd.DataFrame(y).groupby(joined).mean().T
    expected = means["mut.30"] - means["mut.0"] - means["wt.30"] + means["wt.0"]
    np.testing.assert_allclose(found.table["effect"], expected)
    (note,) = (x for x in found.notices if x.code == "contrast-weights")
    assert "+1 × 'wt.0', +1 × 'mut.30', -1 × 'mut.0', -1 × 'wt.30'" in note
