"""The p-values of the tests for trials beside plain enumeration, and what is said of them. All
data are simulated."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest

from permpipe import InputError, survival_test
from tests.cases import checked, config_of
from tests.methods.survival.test_workflow import COHORT, said

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
TIME = np.array([2.0, 3, 3, 5, 6, 7, 9, 9])
EVENT = np.array([1, 1, 0, 1, 0, 1, 0, 1], bool)
OTHER = np.array([0, 0, 1, 0, 1, 0, 0, 0], bool)
ENTRY = np.array([0.0, 1, 0, 3, 2, 0, 6, 1])
ARM = np.array([1.0, 0, 1, 1, 0, 0, 1, 0])


def run(y, time=TIME, event=EVENT, **keys):
    return survival_test(y, time, event, threads=1, **keys)


def cox_z(x, at_risk, time=TIME, event=EVENT):
    """Without tied events. `at_risk(t)` is each sample's weight."""
    u = v = 0
    for i in np.flatnonzero(event):
        mean = np.average(x, weights=(weights := at_risk(time[i])))
        u, v = u + x[i] - mean, v + np.average((x - mean) ** 2, weights=weights)
    return u / np.sqrt(v) if v > 1e-12 else 0


def followed(t):
    earlier = TIME[~EVENT & ~OTHER & (t > TIME)]
    return np.prod([1 - 1 / (x <= TIME).sum() for x in earlier])


def restricted_z(x, limit=8):
    found = []
    for group in (1, 0):
        time, event = TIME[x == group], EVENT[x == group]
        when = np.sort(time[event & (time < limit)])
        risk = np.array([(time >= t).sum() for t in when])
        pieces = np.diff(np.r_[0, when, limit]) * np.r_[1, np.cumprod(1 - 1 / risk)]
        later = np.cumsum(pieces[::-1])[::-1][1:]
        found.append([pieces.sum(), (later**2 / risk / np.maximum(risk - 1, 1)).sum()])
    (a, va), (b, vb) = found
    return (a - b) / np.sqrt(va + vb)


def carried(t):
    return np.where(t <= TIME, 1, OTHER * followed(t) / [followed(x) for x in TIME])


PLAIN = {
    "one side": ({}, lambda x: cox_z(x, lambda t: t <= TIME)),
    "entry": ({"entry": ENTRY}, lambda x: cox_z(x, lambda t: (t > ENTRY) & (t <= TIME))),
    "margin": ({"margin_ratio": 2}, lambda x: cox_z(x, lambda t: (t <= TIME) * 2**ARM)),
    "restricted": ({"restricted_to": 8}, restricted_z),
    "Fine-Gray": (
        {"competing": OTHER, "margin": -0.3},
        lambda x: cox_z(x, lambda t: carried(t) * np.exp(-0.3 * ARM)),
    ),
}


@pytest.mark.parametrize(("side", "sign"), [("greater", 1), ("less", -1)])
@pytest.mark.parametrize("name", PLAIN)
def test_p_is_the_share_of_all_relabellings(name, side, sign):
    keys, z = PLAIN[name]
    null = [z(1.0 * np.isin(range(8), chosen)) for chosen in combinations(range(8), 4)]
    result = run(ARM, alternative=side, **keys)
    assert result.info["exact"]
    assert result.table["p"][0] == pytest.approx(np.mean(sign * (null - z(ARM)) > -1e-9))


def test_gray_is_computed_again_for_each_relabelling_of_those_that_have_a_value():
    x, keys = np.array([1, 0, np.nan, 1, 0, np.nan, 1, 0]), {"competing": OTHER}
    others = np.tile(x, (20, 1))
    others[:, ~np.isnan(x)] = sorted(set(permutations([0, 0, 0, 1, 1, 1])))
    null = run(others.T, permutations=1, **keys).table["statistic"].fillna(0)
    row = run(np.c_[x, ARM], permutations=40_320, **keys).table.iloc[0]
    assert row["p"] == pytest.approx((null > row["statistic"] - 1e-9).mean())


def test_an_interaction_permutes_what_the_main_effects_leave():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"arm": np.arange(60) % 2, "x": rng.normal(size=60)})
    outcome = rng.exponential(np.exp(table["x"])), rng.random(60) < 0.8
    by_hand = run(table.prod(axis=1), *outcome, covariates=table).table
    for name, y in (("x", table), ("feature", table.assign(other=rng.normal(size=60)))):
        found = run(y, *outcome, formula=f"~ arm * {name}", test=f"arm:{name}").table
        assert found["p"][0] == by_hand["p"][0]


@pytest.mark.parametrize("keys", [{"margin": 0.9}, {"margin": 2.0, "restricted_to": 8}])
def test_equivalence_is_the_weaker_of_two_sides(keys):
    data = COHORT["arm"], COHORT["tied"], COHORT["status"]
    both = run(*data, alternative="equivalent", **keys).table
    sides = [
        run(*data, alternative=side, **keys | {"margin": sign * keys["margin"]}).table
        for side, sign in (("less", 1), ("greater", -1))
    ]
    for column in ("p", "p_parametric"):
        assert both[column][0] == max(x[column][0] for x in sides)


def test_a_pair_is_tested_as_if_alone():
    x = pd.Series(list("abcabcab"))
    table = run(x, contrasts="pairwise", permutations=40_320, adjust="maxt").table
    pair = (x != "c").to_numpy()
    assert table["p"][0] == pytest.approx(run(x[pair], TIME[pair], EVENT[pair]).table["p"][0])


@pytest.mark.parametrize(
    ("y", "keys", "key"),
    [
        ("stage", {"alternative": "less"}, "alternative"),
        ("stage", {"contrasts": "pairwise", "combine": "fisher"}, "contrasts"),
        ("marker", {"contrasts": "pairwise"}, "contrasts"),
        ("marker", {"restricted_to": 5}, "restricted_to"),
        ("arm", {"restricted_to": 5000}, "restricted_to"),
        ("arm", {"restricted_to": 0.5}, "restricted_to"),
        ("arm", {"restricted_to": 5, "covariates": COHORT["age"]}, "restricted_to"),
        ("arm", {"restricted_to": 5, "margin_ratio": 2, "alternative": "less"}, "margin_ratio"),
        ("arm", {"entry": COHORT["age"]}, "entry"),
        ("arm", {"competing": 2}, "competing"),
        ("arm", {"competing": COHORT["status"] == 1}, "competing"),
        ("arm", {"competing": COHORT["status"] == 0, "entry": 0 * COHORT["age"]}, "competing"),
        ("arm", {"formula": "~ arm", "covariates": COHORT["age"]}, "covariates"),
        ("arm", {"formula": "~ arm * sex", "test": "arm"}, "formula"),
    ],
)
def test_what_cannot_be_tested_is_refused(y, keys, key):
    with pytest.raises(InputError) as refused:
        run(COHORT[y], COHORT["tied"], COHORT["status"], **keys)
    assert refused.value.key == key


def test_crossing_curves_are_sent_to_a_restricted_mean_only_where_it_serves():
    rng, arm = np.random.default_rng(0), np.arange(200) % 2
    time = rng.weibull(np.where(arm, 3, 0.7))
    data = arm, np.minimum(time, 1.5), time < 1.5
    (warning,) = run(*data, permutations=99).warnings[:1]
    assert warning.code == "hazards-not-proportional"
    limit = float(warning.split("`restricted_to: ")[1].split("`")[0])
    assert run(*data, restricted_to=limit).table["test"][0] == "restricted mean"
    (warning,) = run(*data, permutations=99, covariates=rng.random(200)).warnings[:1]
    assert "restricted_to" not in warning


def test_fine_and_gray_are_doubted_where_censoring_goes_with_the_feature():
    rng, arm = np.random.default_rng(0), np.arange(200) % 2
    due, own = rng.exponential(size=200), rng.random(200) < 0.5
    for rates, codes in (([1, 1], []), ([0.2, 2], ["censoring-goes-with-feature"])):
        end = rng.exponential(1 / np.take(rates, arm))
        data = arm, np.minimum(due, end), own & (due < end)
        found = run(*data, competing=~own & (due < end), permutations=99).warnings
        assert [x.code for x in found] == codes


def test_losing_most_of_the_censored_is_warned_of(tmp_path):
    text = checked(config_of("censored-rows-mostly-dropped"), tmp_path)["warning"]
    assert text.count("Of 36 samples left out for an empty time, 36 are censored") == 1


def test_subject_is_advised_only_where_it_is_accepted(project, tmp_path):
    assert not checked(config_of("matched-survival-told-to-add-subject"), tmp_path)["warning"]
    patients = [f"P{i // 2}" for i in range(60)]
    eyes = COHORT[:60].assign(patient=patients, arm=["a", "b"] * 30)
    assert "`strata: [patient]`" in (text := said(project, eyes)["warning"])
    assert "`subject" not in text
    assert "independent" not in said(project, eyes, strata="patient")["warning"]
    twice = COHORT.iloc[np.arange(60) // 2].assign(patient=patients)
    assert "`subject: patient`" in said(project, twice)["warning"]
    assert "error" not in said(project, twice, subject="patient")
    text = said(project, twice.assign(tied=COHORT["tied"][:60].to_numpy()))["warning"]
    assert "with `where`." in text


def test_the_keys_of_a_config_are_those_of_the_function(project):
    sheet = COHORT.assign(fate=np.where(COHORT["age"] % 4 == 0, 2, COHORT["status"]), start=0.5)
    sheet.to_csv(project.folder / "cohort.csv", index=False)
    asked = {
        "terms": {"formula": "~ arm * sex + age", "test": ["arm", "arm:sex"], "competing": 2},
        "pairs": {"features": "stage", "contrasts": "pairwise", "restricted_to": 3},
        "margin": {"features": "arm", "entry": "start", "margin_ratio": 4, "alternative": "less"},
    }
    base = {"dataset": "d", "method": "survival", "time": "tied", "status": "fate", "event": 1}
    joint = {"permutations": 300, "adjust": "maxt"}
    analyses = {name: base | joint | keys for name, keys in asked.items()}
    datasets = {"d": {"table": "cohort.csv"}}
    project.configure(datasets=datasets, analyses=analyses, shard_size=200).analyse()
    data = {"competing": sheet["fate"] == 2, "entry": sheet["start"]}
    for name, keys in asked.items():
        y = sheet[keys.pop("features")] if "features" in keys else sheet[["arm", "sex", "age"]]
        keys |= {key: x for key, x in data.items() if key in keys}
        expected = run(y, sheet["tied"], sheet["fate"] == 1, **keys, **joint).table
        for column in ("effect", "p_parametric"):
            found = project.table("d", name)[column].tolist()
            assert found == pytest.approx(expected[column].tolist())
    for text in ("Aalen–Johansen", "Restricted means are the areas", "Non-inferiority was"):
        assert text in project.report("d")


def test_curves_that_rest_on_few_are_warned_of():
    arm, time = np.arange(40) % 2, np.arange(1.0, 41)

    def codes(event, **keys):
        return {x.code for x in run(arm, time, event, permutations=99, **keys).warnings}

    assert "few-at-risk-late" in codes(time % 3 == 0, restricted_to=36)
    assert "few-at-risk-late" not in codes(time % 3 == 0, restricted_to=20)
    assert "few-at-risk-early" in codes(time > 0, entry=np.where(time > 4, 4, 0))
    assert "few-at-risk-early" not in codes(time > 4, entry=np.where(time > 4, 4, 0))
