"""What `survival_test` makes of awkward data, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

from permpipe import InputError, PermpipeWarning, survival_test
from tests.support import DATA

COHORT = pd.read_csv(DATA / "survival" / "cohort.csv")
TIME, STATUS = COHORT["untied"], COHORT["status"]


def result_of(y=COHORT["arm"], time=TIME, event=STATUS, **options):
    return survival_test(y, time, event, **{"permutations": 99, "threads": 1} | options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"event": STATUS + 1}, "as in `status == 2`"),
        ({"event": STATUS.map({0: "alive", 1: "dead"})}, "has 'alive', 'dead'"),
        ({"event": STATUS.astype(str)}, "Say which value"),
        ({"event": (1 - STATUS).rename("CNSR")}, r"data\['CNSR'\] == 0"),
        ({"event": 0 * STATUS}, "every time is censored"),
        ({"event": STATUS.mask(TIME > 20)}, "`event` is missing"),
        ({"time": STATUS, "event": TIME}, "`event` must be true or 1"),
        ({"time": TIME - 1}, "not negative"),
        ({"time": pd.to_datetime(TIME, unit="D")}, "Subtract dates"),
        ({"time": COHORT[["tied", "untied"]]}, "one column"),
        ({"y": COHORT["marker"].astype(str)}, "numbers as text"),
        ({"y": [f"p{i}" for i in range(90)]}, "90 groups"),
        ({"moderate": True}, "survival test has none"),
        ({"adjust": "kfwer"}, "needs `k`"),
        ({"reference": "placebo"}, "The groups are 'control', 'drug'"),
        ({"reference": {"age": 60}}, "no feature that holds groups"),
        ({"strata": np.arange(90)}, "a stratum of its own"),
        ({"covariates": [f"p{i}" for i in range(90)]}, "89 coefficients"),
        ({"subject": np.arange(90) // 2}, r"have different times \(untied\)"),
    ],
)
def test_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        result_of(**arguments)


def test_other_forms_of_the_same_data():
    expected, shuffled = result_of().table, COHORT.sample(frac=1, random_state=0)
    for arguments in (
        {"time": shuffled["untied"], "event": shuffled["status"] == 1},
        {"time": pd.to_timedelta(TIME, unit="D"), "event": STATUS.astype("boolean")},
        {"event": (1 - STATUS).rename("CNSR") == 0},
        {"y": {"arm": [f" {x}" if i % 2 else x for i, x in enumerate(COHORT["arm"])]}},
    ):
        pd.testing.assert_frame_equal(result_of(**arguments).table, expected)


def test_the_reference_turns_the_effect_only():
    y = COHORT[["arm", "mutated", "stage"]]
    plain, turned = (
        result_of(y),
        result_of(y, reference={"arm": "drug", "mutated": 1, "stage": "II"}),
    )
    assert turned.table["term"].tolist() == ["arm: control vs drug", "mutated: 0 vs 1", "stage"]
    assert turned.table["effect"][:2].tolist() == pytest.approx(-plain.table["effect"][:2])
    assert turned.table["p"].equals(plain.table["p"])
    ratios = [x.tables["groups"].set_index("group")["hazard_ratio"] for x in (plain, turned)]
    assert ratios[1]["III"] == pytest.approx(ratios[0]["III"] / ratios[0]["II"])


def test_a_likelihood_without_a_maximum_gets_a_note_and_keeps_its_p():
    spared = (STATUS == 0) & (COHORT["age"] > 55)
    y = pd.DataFrame(
        {
            "no_event": spared,
            "in_order": -TIME,
            "all_die_first": (TIME.nsmallest(4).max() > TIME) & (STATUS == 1),
            "one_group": COHORT["arm"].mask(spared, "spared"),
            "reference": COHORT["arm"].mask(spared, "a"),
        }
    )
    for covariates in (None, COHORT["age"]):
        result = result_of(y, covariates=covariates)
        assert result.table["note"].str.startswith("no finite hazard ratio").all()
        assert result.table.filter(like="effect").isna().all(axis=None)
        assert result.table[["p", "p_parametric"]].notna().all(axis=None)
        ratios = result.tables["groups"].groupby("feature")["hazard_ratio"].count()
        assert ratios[["one_group", "reference"]].tolist() == [2, 1]


def test_a_covariate_without_a_maximum_acts_as_if_its_group_were_gone():
    spared, y = (STATUS == 0) & (COHORT["age"] > 55), COHORT[["marker", "gapped"]]
    fitted = result_of(y, covariates=spared).table
    gone = result_of(y[~spared], TIME[~spared], STATUS[~spared]).table
    for column in ("effect", "effect_upper", "p_parametric"):
        assert fitted[column].tolist() == pytest.approx(gone[column].tolist(), rel=1e-6)


def test_features_that_cannot_be_tested_say_why():
    y = pd.DataFrame(
        {
            "empty": np.nan,
            "constant": 1.0,
            "one_group": "a",
            "infinite": COHORT["marker"].mask(TIME > 20, np.inf),
            "censored_only": COHORT["marker"].mask(STATUS == 1),
            "months": 12 * COHORT["age"],
            "site": COHORT["site"],
        }
    )
    result = result_of(y, strata=COHORT["site"], covariates=COHORT["age"], adjust=["maxt", "minp"])
    explained = "does not vary among those at risk beyond the strata and the covariates"
    assert result.table["note"].tolist() == [
        "all values are missing",
        *["constant"] * 2,
        "has infinite values",
        "no event has a value",
        *[explained] * 2,
    ]
    assert result.table[["p", "p_maxt", "p_minp"]].isna().all(axis=None)


def test_a_subjects_rows_are_averaged():
    y, rows = COHORT[["marker", "gapped", "arm"]], np.r_[0:90, 0:30]
    twice = y.iloc[rows].reset_index(drop=True)
    twice["marker"] += np.r_[np.ones(30), np.zeros(60), -np.ones(30)]
    twice.loc[90:, "gapped"] = np.nan
    time, event = TIME.to_numpy()[rows], STATUS.to_numpy()[rows]
    pd.testing.assert_frame_equal(
        result_of(twice, time, event, subject=rows).table, result_of(y).table
    )
    with pytest.raises(InputError, match=r"1 subject \('29'\) have different statuses"):
        result_of(twice, time, np.r_[event[:-1], 1 - event[-1]], subject=rows)
    twice.loc[119, "arm"] = "other"
    with pytest.raises(InputError, match="different groups of arm"):
        result_of(twice, time, event, subject=rows)


def test_strata_that_contribute_nothing_are_counted():
    strata = COHORT["site"].mask((COHORT["arm"] == "drug") & (COHORT["age"] > 70), "d")
    with pytest.warns(PermpipeWarning, match="1 of 4 strata, with .* contribute nothing"):
        result_of(strata=strata)
