"""What a formula, a contrast or a subject cannot mean, and when subjects mislead."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from permpipe import InputError, PermpipeWarning, permutation_test
from permpipe.design.diagnostics.suspicions import looks_like_codes, repeated_id
from permpipe.workflow.config import Config
from tests.cases import normalized

SHEET = pd.DataFrame(product(range(12), ["d0", "d1", "d 7"]), columns=["id", "day"])
SHEET = SHEET.assign(arm=np.where(SHEET["id"] < 6, "a", "b"), sex=SHEET["id"] % 2 == 0)
SHEET["group"] = SHEET["arm"] + SHEET["day"]
Y = np.random.default_rng(0).normal(size=(36, 2))


def run(predictor=None, subject=None, y=Y, sheet=SHEET, **options):
    columns = sheet[predictor] if predictor else sheet
    return permutation_test(
        y, columns, subject=subject and sheet[subject], permutations=9, **options
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "~ open('x')"}, "cannot hold"),
        ({"formula": "~ {arm}"}, "cannot hold"),
        ({"formula": "~ C(arm)"}, "calls no functions"),
        ({"formula": "y ~ arm"}, "nothing before"),
        ({"formula": "~ 0 + arm"}, "intercept is always fitted"),
        ({"formula": "~ arm *"}, "cannot be read"),
        ({"formula": "~ arm - arm"}, "no term"),
        ({"formula": "~ arn"}, "'arn'.*arm"),
        ({"formula": "~ arm + day"}, "Name those to test"),
        ({"formula": "~ arm + day", "test": "arm:day"}, "no term of `formula`"),
        ({"formula": "~ arm * day", "test": "arm:day", "statistic": "kruskal"}, "does not fit"),
        ({"formula": "~ arm + day", "test": ["arm", "day"], "pooled": True}, "equal degrees"),
        (
            {"formula": "~ arm * day", "test": ["arm", "day"], "subject": "id", "adjust": "maxt"},
            "no joint null",
        ),
        ({"formula": "~ arm + arm:day", "test": "arm:day", "subject": "id"}, "main effects"),
        ({"predictor": "day", "test": "day"}, "terms of a `formula`"),
        ({"predictor": "day", "per_subject": True}, "needs `subject`"),
        ({"predictor": "day", "contrasts": {"c": "d1 - d7"}}, "no level.*backticks"),
        ({"predictor": "day", "contrasts": {"c": "d1 + d0"}}, "add up to 2"),
        ({"predictor": "day", "contrasts": {"c": "d1 * d0"}}, "cannot be read"),
        ({"predictor": "day", "contrasts": {"c": "d1 - d1"}}, "cancel"),
        ({"predictor": "id", "contrasts": {"c": "2 - 1"}}, "backticks"),
        ({"formula": "~ day * arm", "test": "day:arm", "contrasts": "pairwise"}, "one factor"),
        (
            {"predictor": "group", "contrasts": {"c": "ad0 - bd0"}, "subject": "id"},
            "c cannot be estimated: the subjects",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        run(**options)


@pytest.mark.parametrize("test", ["arm", "arm:day"])
def test_an_empty_cell_is_named(test):
    kept = SHEET["group"] != "bd1"
    with pytest.raises(InputError, match="no sample has arm b and day d1"):
        run(y=Y[kept], sheet=SHEET[kept], formula="~ arm * day", test=test)


def test_a_feature_that_lacks_a_cell_is_not_tested():
    y = np.where((SHEET[["group"]] == "bd1").to_numpy() & [True, False], np.nan, Y)
    with warnings.catch_warnings(action="ignore"):
        found = run(y=y, formula="~ arm * day", test="arm:day").table
    assert found["p"].isna().tolist() == [True, False]


def test_categories_have_no_average():
    with pytest.raises(InputError, match=r"no average.*`where`"):
        run("arm", "id", SHEET["day"])
    assert run("arm", "id", SHEET["sex"].map(str)).table["n"].tolist() == [12]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"+-*/:()`~1.", "arm", "day", "d0", "d1", " ", "0"]), max_size=9))
def test_any_text_gives_a_result_or_a_message(parts):
    text = "".join(parts)
    for options in ({"formula": text}, {"predictor": "day", "contrasts": {"c": text}}):
        try:
            with warnings.catch_warnings(action="ignore"):
                assert len(run(**options).table)
        except InputError as error:
            assert str(error).endswith((".", "?"))


def slopes(scatter, seed=1):
    rng = np.random.default_rng(seed)
    ids, week = np.repeat(range(20), 5), np.tile(np.arange(5.0), 20)
    y = rng.normal(size=(100, 1000)) + scatter * rng.normal(size=(20, 1000))[ids] * week[:, None]
    return {"y": y, "predictor": week, "subject": ids, "permutations": 199, "adjust": None}


def test_slopes_of_subjects_own_draw_a_warning_whose_fix_holds_the_level():
    assert "per_subject" not in "".join(permutation_test(**slopes(0)).warnings)
    with pytest.warns(match="per_subject: true"):
        assert (permutation_test(**slopes(1)).table["p"] <= 0.05).mean() > 0.15
    assert (permutation_test(**slopes(1), per_subject=True).table["p"] <= 0.05).mean() < 0.07


def test_a_covariate_that_hardly_changes_within_subjects_keeps_the_level():
    """Fitted within subjects alone, its noisy slope would pass for a difference of the arms."""
    rng, ids = np.random.default_rng(2), np.repeat(range(24), 3)
    age = rng.normal(50 + 5 * (np.arange(24) < 12), 8)[ids] + np.tile([0, 0.2, 0.5], 24)
    y = rng.normal(size=(72, 2000)) + 0.1 * age[:, None]
    found = permutation_test(
        y, ids < 12, covariates=age, subject=ids, permutations=199, adjust=None
    )
    assert 0.035 < (found.table["p"] <= 0.05).mean() < 0.065


def test_what_looks_like_a_subject_or_a_code():
    sheet = SHEET.astype(str)
    assert repeated_id(sheet, ["arm"]) == "id"
    assert repeated_id(sheet, ["day"]) is None
    unnamed = sheet.assign(cage="K" + sheet["id"]).drop(columns="id")
    assert repeated_id(unnamed, ["arm"]) == "cage"
    assert repeated_id(sheet.assign(id=list(map(str, range(18))) * 2), ["arm"]) is None
    codes = pd.Series([1, 2, 9] * 4)
    assert looks_like_codes("arm", codes)
    assert not looks_like_codes("dose_mg", codes)
    assert not looks_like_codes("arm", codes * 10)


# What each public file calls for. Real repeats are declared, so any advice on the design is wrong.
PUBLIC = [
    ("geo/GDS100*", None, {"predictor": "protocol"}),
    ("geo/GDS507*", None, {"predictor": "disease state", "subject": "individual"}),
    ("geo/GSE55942*", None, {"predictor": "title_1"}),
    ("geo/GSE71868*", None, {"predictor": "cell age"}),
    ("geo/GSE12059*", None, {"predictor": "characteristics_ch1"}),
    ("geo/GSE51280*", None, {"predictor": "clinicalbenefit"}),
    ("batch/*data*", "batch/*design*", {"predictor": "BrainRegion", "covariates": "Genotype"}),
    ("leukaemia/expr*", "leukaemia/samples*", {"predictor": "lineage", "covariates": "age"}),
    ("messy/*.gct", "messy/*.cls", {"predictor": "class"}),
    ("messy/*Data.csv", "messy/*targets.csv", {"predictor": "Group"}),
    ("messy/Tan_D*", "messy/Tan_S*", {"predictor": "column2"}),
    (None, "serology/nhanes*", {"predictor": "toxo_igg", "covariates": ["RIAGENDR", "RIDAGEYR"]}),
    (None, "serology/milieu*", {"predictor": "CMVPositiveSerology"}),
    (None, "agreement/PEFR*", {"predictor": "meth", "subject": "item", "features": "y"}),
    (None, "agreement/cardiac*", {"predictor": "meth", "subject": "item", "features": "y"}),
    (None, "agreement/ba1986*", {"differences": {"wright": ["wright1", "wright2"]}}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("matrix", "sheet", "keys"), PUBLIC)
def test_no_design_is_doubted_in_the_public_data(matrix, sheet, keys, shared, project):
    files = {"matrix": matrix, "samples" if matrix else "table": sheet}
    dataset = {key: str(next(shared.glob(x))) for key, x in files.items() if x}
    analysis = {"dataset": "d", "method": "permutation", **keys}
    config = Config.read(
        project.configure(datasets={"d": dataset}, analyses={"a": analysis}).config
    )
    analysis = config.analyses["a"]
    found = analysis.design_notices(analysis.study(normalized(config), {}))
    assert [x for x in found if x.level == "warning"] == []


@pytest.mark.parametrize(
    ("idle", "said"),
    [
        ("z", "so 1 sample adds nothing and 12 samples are used."),
        (
            "zzzzzz",
            "so 6 samples inform the variances but cannot show the effect, which rests on 12",
        ),
        ("wzzz", "so 1 sample adds nothing and 3 samples inform the variances"),
        ("z" * 13, "The effect rests on those alone."),
    ],
)
def test_strata_of_one_level_are_said_to_do_what_they_do(idle, said):
    group, batch = np.array([*"aaabbb" * 2, *"a" * len(idle)]), np.array([*"xxxxxxyyyyyy", *idle])
    y = np.random.default_rng(0).normal(size=(len(group), 1))
    with pytest.warns(PermpipeWarning):
        result = permutation_test(y, group, strata=batch, permutations=99)
    assert "strata-of-one-level" in [x.code for x in result.warnings]
    assert said in " ".join(result.warnings)
    row = result.table.iloc[0]
    without = permutation_test(y[:12], group[:12], strata=batch[:12], permutations=99).table.iloc[0]
    assert row["effect"] == pytest.approx(without["effect"])
    assert (row["statistic"] == pytest.approx(without["statistic"])) == (idle == "z")
