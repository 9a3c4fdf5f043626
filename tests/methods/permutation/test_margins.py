"""Means, slopes and shifts against a margin. Data that are not R's are simulated."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from permpipe import InputError, permutation_test

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
RNG = np.random.default_rng(0)
Y, AGE = RNG.normal(size=(24, 6)), RNG.normal(size=24)
ARM, THREE = np.arange(24) % 2, np.array(list("abc"))[np.arange(24) % 3]
GAPS = np.where(RNG.random(Y.shape) < 0.08, np.nan, Y)
SHEET = pd.DataFrame({"arm": ARM, "age": AGE, "week": np.arange(24) // 2 % 3})


def run(y, x=None, permutations=199, **keys):
    return permutation_test(y, x, permutations=permutations, threads=1, **keys)


def test_p_parametric_equals_rs(r):
    d, s = r.dataset("MASS", "birthwt"), r.dataset("datasets", "sleep")
    theirs = r.evaluate(
        """
        a <- d$bwt[d$smoke == 1]; b <- d$bwt[d$smoke == 0]
        two <- function(f, ...) f(a, b, mu = -500, alternative = "greater", ...)$p.value
        fit <- lm(bwt ~ smoke + lwt + offset(-500 * smoke), d)
        each <- function(mu, side) t.test(s$extra[11:20], s$extra[1:10], paired = TRUE,
                                          mu = mu, alternative = side)$p.value
        c(two(t.test, var.equal = TRUE), two(t.test), two(wilcox.test, correct = FALSE),
          pt(coef(summary(fit))["smoke", 3], fit$df.residual, lower.tail = FALSE),
          max(each(-2.5, "greater"), each(2.5, "less")))
        """,
        d=d,
        s=s,
    )
    ways = [*({"statistic": x} for x in ("t", "welch", "wilcoxon")), {"covariates": d["lwt"]}]
    ours = [run(d[["bwt"]], d["smoke"], margin=-500, alternative="greater", **x) for x in ways]
    ours.append(run(s[["extra"]], s["group"], strata=s["ID"], margin=2.5, alternative="equivalent"))
    np.testing.assert_allclose([x.table["p_parametric"][0] for x in ours], theirs, rtol=1e-9)


def test_an_enumeration_keeps_the_ties_that_the_margin_makes():
    tenths = np.array([3, 1, 4, 6, 2, 5, 7, 4, 9])
    arm, at_null = np.arange(9) < 4, tenths + 3 * (np.arange(9) < 4)
    for statistic, values in ("t", at_null), ("wilcoxon", pd.Series(at_null).rank().to_numpy()):
        exact = np.mean([sum(x) >= values[:4].sum() for x in combinations(values, 4)])
        found = run(tenths / 10, arm, statistic=statistic, margin=-0.3, alternative="greater")
        assert found.table["p"][0] == pytest.approx(exact)


WEEK = SHEET["week"].to_numpy()
DESIGNS = {  # the predictor, its column, and further keys
    "two groups": (ARM, ARM, {}),
    "welch": (ARM, ARM, {"statistic": "welch"}),
    "moderated": (ARM, ARM, {"moderate": {"trend": False}, "covariates": AGE}),
    "one sample": (None, np.ones(24), {}),
    "signs": (None, np.ones(24), {"statistic": "sign"}),
    "pairs": (ARM, ARM, {"strata": np.arange(24) // 2}),
    "signed ranks": (ARM, ARM, {"strata": np.arange(24) // 2, "statistic": "wilcoxon"}),
    "ranks in strata": (ARM, ARM, {"strata": np.arange(24) // 8, "statistic": "wilcoxon"}),
    "ranks of three": (THREE, THREE == "b", {"statistic": "wilcoxon"}),
    "slope": (AGE, AGE, {"statistic": "coefficient", "covariates": ARM}),
    "huh_jhun": (ARM, ARM, {"covariates": AGE, "nuisance": "huh_jhun"}),
    "rotation": (ARM, ARM, {"resampling": "rotation", "tail": True}),
    "contrast": (THREE, THREE == "c", {"contrasts": {"late": "c - (a + b) / 2"}}),
    "formula": (SHEET, AGE, {"formula": "~ arm + age", "test": "age"}),
    "subjects": (ARM, ARM, {"subject": np.arange(24) % 8}),
    "slopes of subjects": (
        SHEET,
        ARM * WEEK,
        {"formula": "~ arm * week", "test": "arm:week", "subject": ARM + np.arange(24) // 6 * 2},
    ),
    "joint": (ARM, ARM, {"adjust": ["maxt", "minp"], "bounds": True, "combine": "fisher"}),
    "tail": (ARM, ARM, {"tail": True, "permutations": {"auto": True, "most": 2000}}),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_margin_is_the_usual_test_of_values_that_lack_that_effect(name):
    x, column, keys = DESIGNS[name]
    y, margin = GAPS if name in ("two groups", "pairs") else Y, np.linspace(-2, 0.5, 6)
    keys = keys | {"alternative": "greater", "keep_null": "subject" not in keys}
    ours, usual = run(y, x, margin=margin, **keys), run(y - np.outer(column, margin), x, **keys)
    plain = run(y, x, **keys).table
    first = (plain["term"] == plain["term"][0]).to_numpy()
    columns = ["statistic", *(x for x in plain if x.split("_")[0] == "p" and x != "p_method")]
    columns = columns if first.all() else ["statistic", "p", "p_parametric"]
    np.testing.assert_allclose(ours.table[columns][first], usual.table[columns][first], rtol=1e-7)
    estimates = [x for x in plain if x.startswith(("effect", "shift"))]
    np.testing.assert_allclose(ours.table[estimates], plain[estimates], atol=1e-9)
    assert ours.table["margin"][first].tolist() == margin.tolist()
    if keys["keep_null"]:
        np.testing.assert_allclose(ours.null[:, first], usual.null[:, first], atol=1e-7)


@pytest.mark.parametrize("statistic", ["t", "wilcoxon"])
def test_equivalence_is_the_weaker_side_of_each_term(statistic):
    keys = {"x": THREE, "statistic": statistic}
    both = run(Y, margin=0.9, alternative="equivalent", **keys).table
    sides = [
        run(Y, margin=m, alternative=x, **keys).table for m, x in ((-0.9, "greater"), (0.9, "less"))
    ]
    np.testing.assert_allclose(
        both["p_parametric"], np.maximum(*(x["p_parametric"] for x in sides))
    )
    assert ((both["p"] == sides[0]["p"]) | (both["p"] == sides[1]["p"])).all()
    assert set(both["alternative"]) == {"equivalent"}


def test_values_that_all_lie_on_the_margin_are_not_equivalent():
    for statistic in "wilcoxon", "sign":
        found = run(np.full(12, -0.5), statistic=statistic, margin=0.5, alternative="equivalent")
        assert not found.table["p"][0] < 0.5


def test_a_small_noisy_arm_warns_at_a_margin_too():
    arm = np.arange(80) < 16
    y = np.random.default_rng(1).normal(size=80) * np.where(arm, 5, 1)
    found = run(y, arm, margin=-1, alternative="greater")
    assert "unequal-spread-in-features" in [x.code for x in found.warnings]


def test_welch_warns_of_a_small_noisy_arm_and_pairs_of_skewed_differences():
    rng, arm, keys = (
        np.random.default_rng(1),
        np.arange(80) < 40,
        {"margin": -1, "alternative": "greater"},
    )
    small = np.arange(80) < 16
    noisy = run(rng.normal(size=80) * np.where(small, 5, 1), small, statistic="welch", **keys)
    skewed = run(rng.lognormal(size=80) * arm, arm, strata=np.arange(80) % 40, **keys)
    codes = [found.warnings[0].code for found in (noisy, skewed)]
    assert codes == ["unequal-spread-in-features", "skewed-values"]


def test_shards_and_the_report_of_a_trial_with_margins(project):
    rng = np.random.default_rng(2)
    trial = pd.DataFrame({"arm": np.resize(["control", "new"], 60), "pain": rng.normal(size=60)})
    trial = trial.assign(crp=rng.lognormal(size=60), cured=rng.choice(["no", "yes"], 60))
    trial.to_csv(project.folder / "trial.csv", index=False)
    features = ["cured", "pain", "crp"]
    keys = {"margin": {"cured": -0.3, "pain": 0.8}, "statistic": {"crp": "wilcoxon"}}
    keys |= {"alternative": {"cured": "greater", "pain": "equivalent"}, "adjust": ["maxt", "minp"]}
    analysis = {"dataset": "d", "method": "permutation", "predictor": "arm", "features": features}
    tables = []
    for size in 150, 1000:
        analyses = {f"in_{size}": analysis | keys | {"permutations": 500}}
        project.configure(
            datasets={"d": {"table": "trial.csv"}}, analyses=analyses, shard_size=size
        )
        tables.append(project.analyse().table("d", f"in_{size}"))
    pd.testing.assert_frame_equal(*tables)
    for words in "Hodges and Lehmann", "at most -0.3 for cured", "red line":
        assert words in project.report("d")


@pytest.mark.parametrize(
    "keys",
    [
        *({"statistic": x} for x in ("f", "kruskal", "pearson", "spearman", "mcnemar")),
        {"statistic": lambda y: y[0]},
        {"x": THREE},
        {"x": THREE, "statistic": "welch"},
        {"x": THREE, "statistic": "t", "ordered": list("abc")},
        {"x": THREE, "statistic": "wilcoxon", "combine": "fisher"},
        {"x": AGE, "statistic": "wilcoxon"},
        {"y": pd.DataFrame({"grade": THREE})},
        {"y": pd.DataFrame({"grade": THREE, "age": AGE})},
        {"pooled": True},
        {"combine": "enrichment", "sets": {"a": ["0", "1"]}},
        {"alternative": "equivalent", "combine": "fisher"},
        {"alternative": "equivalent", "bounds": True},
        {"alternative": "equivalent", "adjust": "kfwer", "k": 2},
        {"alternative": "two_sided"},
        {"margin": None, "margin_ratio": 1.2},
        {"margin": None, "alternative": "equivalent"},
    ],
)
def test_a_margin_is_never_ignored(keys):
    keys = {"y": Y, "x": ARM, "margin": 0.5, "alternative": "greater"} | keys
    keys["x"] = None if keys.get("statistic") == "mcnemar" else keys["x"]
    with pytest.raises(InputError, match=r"margin|equivalent"):
        run(**keys)
