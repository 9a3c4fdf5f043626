"""`init` writes the study's own analysis, or none and a question. All data here are simulated."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

from permpipe.errors import InputError
from permpipe.init.question import Choices
from permpipe.init.starter import starter_for
from permpipe.methods.calling import solve
from tests.cases import CASES, checked, normalized, started

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")


def first_result(file, folder):
    """The keys and the table of the only analysis, of which `check` has no warning."""
    config, _ = started(file, folder)
    ((name, analysis),) = config.analyses.items()
    result = solve(analysis.prepare(analysis.study(normalized(config), {})), analysis, 1)
    assert checked(config, folder)["warning"] == ""
    return config.tree["analyses"][name], result.table.set_index("feature")


def draft(file, **choices):
    starter = starter_for(CASES / file, CASES, Choices(**choices))
    analyses = yaml.safe_load(starter.text).get("analyses", {})
    assert bool(analyses) == starter.runs
    return starter, next(iter(analyses.values()), None)


def offered(file, **choices):
    starter, analysis = draft(file, **choices)
    assert analysis is None
    return [x for answer in starter.question.answers for x in answer.settles.values()]


def table(save, **columns):
    columns = {name: list(x) for name, x in columns.items()}
    size = len(next(iter(columns.values())))
    frame = pd.DataFrame(columns).assign(y=np.random.default_rng(0).normal(50, 9, size).round(2))
    return save(frame.to_csv(index=False))


def test_before_and_after_are_compared_on_the_change(tmp_path):
    rows = pd.read_csv(CASES / "pre-post-averaged/trial.csv")
    wide = rows.pivot_table("strength", ["treatment", "id"], "visit")
    change = wide["post"] - wide["pre"]
    row = first_result("pre-post-averaged/trial.csv", tmp_path)[1].loc["strength"]
    assert row["p_parametric"] == pytest.approx(
        stats.ttest_ind(change["drug"], change["placebo"])[1]
    )
    assert row["effect"] == pytest.approx(change["drug"].mean() - change["placebo"].mean())


def test_a_subject_with_no_such_name(tmp_path):
    rows = pd.read_csv(CASES / "repeated-rows-unnoticed/visits.csv")
    slopes = rows.groupby(["arm", "simno"]).apply(
        lambda x: np.polyfit(x["visit"], x["score"], 1)[0]
    )
    keys, found = first_result("repeated-rows-unnoticed/visits.csv", tmp_path)
    assert (keys["subject"], found.index.tolist()) == ("simno", ["score"])
    effect, low, high = found.loc["score", ["effect", "effect_lower", "effect_upper"]]
    assert keys["mixed"]  # they leave after five to eight visits
    assert abs(effect - (slopes[1].mean() - slopes[0].mean())) < (high - low) / 3


def test_a_crossover_with_a_row_for_each_person(tmp_path):
    rows = pd.read_csv(CASES / "crossover-wide/trial.csv")
    periods = (rows["pain_p1"] - rows["pain_p2"]).groupby(rows["treatment_p1"])
    found = first_result("crossover-wide/trial.csv", tmp_path)[1]
    expected = stats.ttest_ind(periods.get_group(1), periods.get_group(0))
    assert found.index.tolist() == ["pain"]
    assert found.loc["pain", ["statistic", "p_parametric"]].tolist() == pytest.approx(expected[:2])


def test_a_crossover_with_a_row_for_each_period(save):
    order, period = np.repeat([0, 1] * 6, 2), np.tile([1, 2], 12)
    drug = np.where(order + 1 == period, "drug", "placebo")
    file = table(save, who=np.arange(24) // 2, sequence=order, period=period, treatment=drug)
    keys = draft(file)[1]
    assert (keys["strata"], keys["covariates"], keys["features"]) == ("who", ["period"], ["y"])


def test_a_few_stray_pairs(tmp_path):
    keys, found = first_result("few-pairs-drop-the-cohort/cohort.csv", tmp_path)
    assert ("strata" in keys, found["n"].tolist()) == (False, [97, 97])
    assert "'31', '32', '33'" in " ".join(draft("few-pairs-drop-the-cohort/cohort.csv")[0].reasons)


def test_an_outcome_of_yes_or_no(tmp_path):
    rows = pd.read_csv(CASES / "yes-no-outcome-untested/trial.csv")
    expected = stats.chi2_contingency(pd.crosstab(rows["arm"], rows["outcome"]), correction=False)
    found = first_result("yes-no-outcome-untested/trial.csv", tmp_path)[1]
    assert found.loc["outcome", "statistic"] == pytest.approx(expected.statistic)


@pytest.mark.parametrize("called", ["control_extraction", "kit"])
def test_blanks_are_known_by_their_depth(tmp_path, save, called):
    sheet = (CASES / "lab-blanks-as-a-group/samples.csv").read_text()
    sheet = save(sheet.replace("control_extraction", called))
    config, _ = started("lab-blanks-as-a-group/otus.csv", tmp_path, samples=sheet)
    (analysis,) = config.analyses.values()
    assert analysis.samples(normalized(config)).sheet["Diet"].tolist().count("Control") == 0
    assert (analysis.tested_columns(), checked(config, tmp_path)["error"]) == (("Diet",), "")


def test_no_evidence_is_a_question():
    assert sorted(offered("guess-without-evidence/survey.csv")) == ["scale_used", "sex", "village"]
    assert draft("guess-without-evidence/survey.csv", group="SEX")[1]["predictor"] == "sex"


def test_the_choice_does_not_depend_on_what_would_be_found(save):
    rows = pd.read_csv(CASES / "guess-without-evidence/survey.csv")
    texts = []
    for name in ("village", "sex"):
        file = save(rows.assign(weight=rows["weight"] + 40 * rows[name]).to_csv(index=False))
        texts.append(draft(file)[0].text)
    assert texts[0] == texts[1]


def test_what_check_would_condemn_needs_the_users_word(save):
    file = table(save, arm="aaaaaabbbbbb", plate="pppqqqrrrsss")
    assert offered(file) == ["arm"]
    assert "completely confounded" in draft(file)[0].question.text
    starter, analysis = draft(file, group="arm")
    assert (analysis["predictor"], [x.code for x in starter.warnings]) == (
        "arm",
        ["batch-confounded"],
    )


def test_what_recodes_a_plate_or_counts_the_rows_is_not_tested(save):
    file = table(
        save, arm="ab" * 6, plate="ppppqqqqrrrr", tray=[7] * 4 + [3] * 4 + [9] * 4, k=range(12)
    )
    assert draft(file)[1]["features"] == ["y"]


def test_animals_that_are_counted_in_each_group(save):
    file = table(save, diet="a" * 6 + "b" * 6, mouse="123456" * 2)
    assert offered(file) == ["mouse", "none"]
    assert draft(file, subject="mouse")[1]["strata"] == "mouse"
    assert not {"strata", "subject"} & set(draft(file, subject="none")[1])
    with pytest.raises(InputError, match=r"`--subject`.*Did you mean 'mouse'"):
        draft(file, subject="mous")


def test_villages_that_were_randomised_as_wholes(save):
    village = np.repeat(["Ash", "Elm", "Fir", "Oak", "Yew", "Bay"], [4, 9, 6, 8, 5, 7])
    file = table(save, place=village, arm=np.where(village < "F", "nets", "control"))
    assert offered(file) == ["place", "none"]
    assert draft(file, subject="place")[1]["subject"] == "place"


def test_the_event_is_asked_for(save):
    file = table(save, arm="ab" * 12, time=np.arange(24) * 7 + 3, status=[0, 1, 2] * 8)
    assert offered(file) == ["0", "1", "2"]
    assert draft(file, event="2")[1]["event"] == "2"
    with pytest.raises(InputError, match="`--event`: 'status' has"):
        draft(file, event="dead")


def test_a_column_called_sample(save):
    file = table(save, sample=[f"S{at // 2}" for at in range(24)], arm="aabb" * 6)
    assert draft(file)[1]["subject"] == "sample"


@pytest.mark.parametrize(
    ("names", "pair"),
    [("y0 y1 y4 y6", ["y0", "y6"]), ("bdi_8 bdi_0", ["bdi_0", "bdi_8"]), ("x0 x1 x2", None)],
)
def test_columns_numbered_from_a_baseline(save, names, pair):
    values = np.random.default_rng(1).normal(size=(4, 20))
    file = table(save, arm="ab" * 10, **dict(zip(names.split(), values, strict=False)))
    assert list(draft(file)[1].get("differences", {}).values()) == ([pair] if pair else [])


def test_columns_numbered_from_1_are_asked_about(save):
    values = np.random.default_rng(1).normal(size=(4, 20))
    names = ["sleep1", "sleep2", "apnoea1", "apnoea2"]
    file = table(save, arm="ab" * 10, **dict(zip(names, values, strict=True)))
    assert offered(file) == ["visits", "separate"]
    assert draft(file, repeats="visits")[1]["differences"]["sleep"] == ["sleep1", "sleep2"]
    assert "differences" not in draft(file, repeats="separate")[1]


def test_a_second_factor_is_fitted_and_an_outcome_is_not(save):
    file = table(save, diet="ab" * 12, light="ddll" * 6, cured=["yes"] * 12 + ["no"] * 12)
    assert draft(file)[1]["features"] == ["cured", "y"]
    assert draft(table(save, diet="ab" * 12, light="ddll" * 6))[1]["covariates"] == ["light"]


def test_intervals_at_risk_are_no_plain_times(save):
    stop = np.arange(24) * 7 + 10
    file = table(save, arm="aabb" * 6, tstart=[0, 5] * 12, tstop=stop, status=[0, 1, 1] * 8)
    assert "entry: tstart" in draft(file)[0].text


@pytest.mark.parametrize(("shift", "method"), [(0, "none"), (1, "median")])
def test_totals_that_go_with_the_groups_are_corrected(save, shift, method):
    ids = [f"s{at}" for at in range(12)]
    values = np.random.default_rng(2).normal(9, 0.5, (300, 12)) + np.repeat([0, shift], 6)
    matrix = save(pd.DataFrame(values, columns=ids).to_csv(index_label="protein"), "m.csv")
    sheet = save(pd.DataFrame({"id": ids, "arm": list("aaaaaabbbbbb")}).to_csv(index=False))
    starter, analysis = draft(matrix, samples=sheet)
    assert (analysis["group"], starter.warnings) == ("arm", [])
    assert f"method: {method}" in starter.text


@pytest.mark.parametrize(
    "named",
    [
        {"antibody": ["1:40", "1:80", "1:160"] * 20},
        {"treatment": ["pre", "post", "post"] * 20},
        {"label": [f"V {at % 15}" for at in range(60)]},
    ],
)
def test_a_name_alone_does_not_choose_titres_times_or_labels(save, named):
    assert "covid" in offered(table(save, covid="c" * 25 + "h" * 35, **named))


def test_subgroups_are_not_tested(save):
    assert draft(table(save, arm="aabb" * 6, kind="pqrr" * 6))[1].get("features", ["y"]) == ["y"]


def test_the_time_that_names_the_status(save):
    days = np.arange(24) * 7 + 3
    times = {"time_to_recurrence": days, "time_to_death": days * 2}
    assert (
        draft(table(save, arm="ab" * 12, **times, death=[0, 1, 1] * 8))[1]["time"]
        == "time_to_death"
    )


def followed(save, people=12, **visits):
    """A row for each person and visit, with the columns of the visits."""
    count = len(next(iter(visits.values())))
    who = np.repeat(range(100, 100 + people), count)
    arm = np.where(who % 2, "drug", "placebo")
    return table(save, id=who, arm=arm, **{name: list(x) * people for name, x in visits.items()})


@pytest.mark.parametrize(
    "times", [["pretest", "posttest"], ["J0", "J7", "J28"], ["baseline", "midline", "endline"]]
)
def test_times_in_other_words(save, times):
    keys = draft(followed(save, when=times))[1]
    assert (keys["test"], keys["reference"]["when"]) == ("arm:when", times[0])


def test_rows_that_may_be_visits_are_asked_about(save):
    file = followed(save, moment=["eerst", "later"])
    assert offered(file) == ["visits", "replicates", "separate"]
    assert draft(file, repeats="visits")[1]["test"] == "arm:moment"
    assert draft(file, repeats="replicates")[1]["predictor"] == "arm"
    assert "feature: moment" in draft(file, repeats="separate")[0].text


def test_days_that_differ_between_people(save):
    rows = pd.read_csv(followed(save, tag=[0, 30, 60]))
    rows["tag"] += (rows["tag"] > 0) * (rows["id"] - 100)
    assert draft(save(rows.to_csv(index=False)))[1]["test"] == "arm:tag"


def test_an_outcome_in_words_is_no_parameter(save):
    rows = pd.read_csv(followed(save, week=[0, 4, 8], outcome=["yes", "no", "no"]))
    starter, keys = draft(save(rows.to_csv(index=False)))
    assert (keys["test"], "long:" in starter.text) == ("arm:week", False)


def test_an_arm_that_is_given_at_the_baseline_only(save):
    rows = pd.read_csv(followed(save, week=[0, 4, 8]))
    file = save(rows.assign(arm=rows["arm"].where(rows["week"] == 0)).to_csv(index=False))
    starter, keys = draft(file, group="arm")
    assert (keys, "Fill it in all" in starter.reasons[0]) == (None, True)


@pytest.mark.parametrize(
    ("name", "ids"), [("hospital_id", [101, 205, 317, 420]), ("k", [17, 93, 40, 55, 71, 28])]
)
@pytest.mark.parametrize("survival", [False, True])
def test_clusters_of_any_numbers(save, name, ids, survival):
    size = len(ids) * 8
    times = {"time": np.arange(size) * 3 + 5, "event": [1, 0] * (size // 2)} if survival else {}
    file = table(
        save, **{name: np.repeat(ids, 8)}, arm=np.repeat(list("ab" * 3)[: len(ids)], 8), **times
    )
    assert offered(file) == [name, "none"]


def test_animals_with_replicates_that_are_counted_in_each_group(save):
    file = table(save, diet="a" * 12 + "b" * 12, mouse="111222333444" * 2)
    assert offered(file) == ["mouse", "diet,mouse"]
    assert draft(file, subject="diet,mouse")[1]["subject"] == ["diet", "mouse"]
    file = table(save, diet="a" * 9 + "b" * 9, bio_rep="111222333" * 2, tech_rep="123" * 6)
    assert draft(file)[1]["subject"] == ["diet", "bio_rep"]


@pytest.mark.parametrize(
    ("names", "pairs"),
    [
        ("trt1 trt2 p1_fev1 p2_fev1", {"fev1": ["p2_fev1", "p1_fev1"]}),
        ("first_drug second_drug pain_first pain_second", {"pain": ["pain_second", "pain_first"]}),
    ],
)
def test_crossovers_under_other_names(save, names, pairs):
    columns = ["ab" * 8, "ba" * 8, *np.random.default_rng(3).normal(size=(2, 16))]
    file = table(save, group=["AB", "BA"] * 8, **dict(zip(names.split(), columns, strict=True)))
    assert draft(file)[1]["differences"] == pairs


def test_a_buffer_beside_treatments_is_their_control(save):
    assert "where" not in draft(table(save, treatment=["buffer", "flg22", "chitin"] * 4))[1]


def test_blocks_of_one_plot_for_each_treatment(save):
    keys = draft(table(save, treatment="ABCDE" * 4, strip=np.repeat(list("pqrs"), 5)))[1]
    assert keys["covariates"] == ["strip"]


def test_an_outcome_that_is_named_like_a_condition(save):
    file = table(save, surgery="ab" * 12, infection=["yes"] * 7 + ["no"] * 17)
    assert offered(file) == ["infection", "surgery"]
    file = table(save, arm="ab" * 12, complete_response=["yes"] * 7 + ["no"] * 17)
    assert draft(file)[1]["features"] == ["complete_response", "y"]


@pytest.mark.parametrize(("genes", "level"), [(300, 100), (300, 3000), (60, 20_000), (40, 500)])
def test_filtered_counts_are_never_run_as_they_stand(save, genes, level):
    rng, ids = np.random.default_rng(level), [f"s{at}" for at in range(12)]
    means = np.outer(rng.lognormal(np.log(level), 0.6, genes), np.repeat([1, 1.5], 6))
    counts = pd.DataFrame(rng.negative_binomial(50, 50 / (50 + means)), columns=ids)
    sheet = save(pd.DataFrame({"id": ids, "arm": list("aaaaaabbbbbb")}).to_csv(index=False))
    starter, _ = draft(save(counts.to_csv(index_label="gene"), "m.csv"), samples=sheet)
    assert starter.runs == ("      method: tmm" in starter.text) == (genes > 50)


def test_trials_and_a_few_second_visits_are_asked_about(save):
    assert offered(followed(save, trial=[1, 2, 3])) == ["visits", "replicates"]
    rows = pd.read_csv(followed(save, 24, week=[0, 4]))
    file = save(rows[(rows["week"] == 0) | (rows["id"] < 106)].to_csv(index=False))
    assert offered(file) == ["visits", "replicates"]


def test_a_table_of_the_features_does_not_turn_the_matrix(save):
    ids = [f"m{at}" for at in range(120)]
    values = np.random.default_rng(0).normal(9, 1, (120, 14))
    frame = pd.DataFrame(values, ids, [f"s{at}" for at in range(14)])
    save(
        pd.DataFrame({"id": ids, "polarity": ["neg", "pos"] * 60}).to_csv(index=False), "metab.csv"
    )
    starter, keys = draft(save(frame.to_csv(index_label="metabolite"), "m.csv"))
    assert (keys, "seems to describe the features" in " ".join(starter.read_so)) == (None, True)


def test_before_and_after_with_nothing_that_pairs_them(save):
    file = table(save, surgery=["pre", "post"] * 6, title=[f"biopsy {x}" for x in "abcdefghijkl"])
    assert offered(file) == ["none"]
    assert draft(file, subject="none")[1]["reference"] == "pre"


def test_two_columns_with_a_control_each(save):
    file = table(save, strain=["wt"] * 15 + ["ko"] * 9, task=["control", "trained", "trained"] * 8)
    assert offered(file) == ["strain", "task"]


def test_a_fitted_period_is_not_tested_beside_a_change(save):
    period, order = np.tile([1, 2], 12), np.repeat([0, 1] * 6, 2)
    scores = dict(zip(["pre", "post"], np.random.default_rng(4).normal(size=(2, 24)), strict=True))
    drug = np.where(order + 1 == period, "drug", "placebo")
    file = table(save, patient=np.arange(24) // 2, period=period, treatment=drug, **scores)
    keys = draft(file)[1]
    assert (keys["covariates"], keys["features"]) == (["period"], ["y"])
