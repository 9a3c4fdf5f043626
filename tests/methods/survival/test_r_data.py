"""Formulas, contrasts, margins, late entry, competing events and restricted means, beside R's
survival and cmprsk on R's own data sets."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from permpipe import survival_test

pytestmark = pytest.mark.filterwarnings("ignore::permpipe.PermpipeWarning")
CLOSE = {"rel": 1e-6, "abs": 1e-10}
EFFECT = ["effect", "effect_lower", "effect_upper"]
# For a term's coefficients `own`: their intervals, and their score test at the value `at`.
COX = """
library(survival)
cox <- function(formula, d, own, at = 0) {
  environment(formula) <- environment()
  fit <- coxph(formula, d, x = TRUE, eps = 1e-11)
  own <- grep(own, names(coef(fit)))
  rest <- fit$x[, -own, drop = FALSE]; init <- 0 * coef(fit); init[own] <- at
  s <- if (is.null(fit$strata)) rep(1, nrow(rest)) else fit$strata
  fixed <- drop(fit$x %*% init)
  if (ncol(rest)) init[-own] <- coef(coxph(fit$y ~ rest + offset(fixed) + strata(s), eps = 1e-11))
  list(effect = unname(cbind(coef(fit), confint(fit))[own, ]),
       statistic = coxph(formula, d, init = init, iter.max = 0)$score)
}
"""


def run(y, time, event, **keys):
    return survival_test(y, time, event, permutations=20, threads=1, **keys)


def agree(row, expected):
    assert row["statistic"] == pytest.approx(expected["statistic"], **CLOSE)
    assert row[EFFECT].tolist() == pytest.approx(expected["effect"], **CLOSE)


def test_interactions_contrasts_and_margins(r):
    d = r.dataset("survival", "colon").query("etype == 2")
    expected = r.evaluate(
        COX
        + """
        d$rx <- relevel(d$rx, "Obs"); y <- Surv(d$time, d$status)
        pair <- droplevels(d[d$rx != "Lev", ]); pair$y <- Surv(pair$time, pair$status)
        d$any <- (d$rx != "Obs") * 1; d$which <- (d$rx == "Lev") - (d$rx == "Lev+5FU")
        pair$half <- (pair$rx != "Obs") - 0.5
        list(wide = cox(y ~ rx * sex + age, d, ":"), number = cox(y ~ sex * nodes, d, ":"),
             sum = cox(y ~ any + which + strata(sex), d, "any"),
             pair = cox(y ~ rx, pair, "rx"), rank = survdiff(y ~ rx, pair)$chisq,
             margin = cox(y ~ rx + age + strata(sex), pair, "rx", log(0.9)),
             main = cox(y ~ half * age, pair, "^age"), each = cox(y ~ rx * nodes, pair, ":"))
        """,
        d=d,
    )
    outcome, keys = (d["time"], d["status"]), {"reference": {"rx": "Obs"}}
    result = run(d, *outcome, formula="~ rx * sex + age", test="rx:sex", **keys)
    assert result.table["statistic"][0] == pytest.approx(expected["wide"]["statistic"], **CLOSE)
    found = result.tables["coefficients"][EFFECT].to_numpy()
    assert found == pytest.approx(np.array(expected["wide"]["effect"]), **CLOSE)
    table = run(d, *outcome, formula="~ sex * nodes", test=["sex", "sex:nodes"]).table
    agree(table.iloc[1], expected["number"])
    sums = {"any": "(Lev + `Lev+5FU`) / 2 - Obs"}
    agree(run(d["rx"], *outcome, contrasts=sums, strata=d["sex"]).table.iloc[0], expected["sum"])
    table = run(d["rx"], *outcome, contrasts="pairwise", **keys).table.set_index("term")
    agree(table.loc["rx: Lev+5FU vs Obs"], expected["pair"] | {"statistic": expected["rank"]})

    d = d[d["rx"] != "Lev"]
    outcome = d["time"], d["status"]
    margin = {"margin_ratio": 0.9, "alternative": "less", "strata": d["sex"]}
    row = run(d["rx"], *outcome, covariates=d["age"], **margin, **keys).table.iloc[0]
    agree(row, expected["margin"])
    assert row["p_parametric"] == pytest.approx(stats.chi2.sf(row["statistic"], 1) / 2)
    each = {"formula": "~ rx * feature", "test": ["feature", "rx:feature"], "covariates": d["rx"]}
    table = run(d[["age", "nodes"]], *outcome, **each, **keys).table.set_index(["feature", "term"])
    agree(table.loc["age", "feature"], expected["main"])
    agree(table.loc["nodes", "rx:feature"], expected["each"])


def test_late_entry(r):
    d = r.dataset("survival", "heart").astype({"transplant": str})
    expected = r.evaluate(
        COX
        + """
        y <- Surv(d$start, d$stop, d$event); fit <- survfit(y ~ transplant, d)
        curves <- summary(fit)
        list(age = cox(y ~ age + year + strata(surgery), d, "age"),
             groups = cox(y ~ transplant, d, "transplant"),
             rank = coxph(y ~ transplant, d, ties = "exact")$score,
             zph = cox.zph(coxph(y ~ age + year + strata(surgery), d))$table["age", "chisq"],
             at_risk = curves$n.risk, survival = curves$surv, lower = curves$lower)
        """,
        d=d,
    )
    outcome, entry = (d["stop"], d["event"]), d["start"]
    result = run(d["age"], *outcome, entry=entry, covariates=d["year"], strata=d["surgery"])
    agree(result.table.iloc[0], expected["age"])
    assert result.tables["proportional_hazards"]["statistic"][0] == pytest.approx(expected["zph"])
    result = run(pd.Categorical(d["transplant"]), *outcome, entry=entry)
    agree(result.table.iloc[0], expected["groups"] | {"statistic": expected["rank"]})
    curves = result.tables["kaplan_meier"].query("events > 0")
    assert curves["at_risk"].tolist() == expected["at_risk"]
    assert curves["survival"].tolist() == pytest.approx(expected["survival"])
    lower = np.array(expected["lower"], float)
    assert curves["survival_lower"].to_numpy() == pytest.approx(lower, nan_ok=True)


def test_competing_events(r):
    d = r.dataset("survival", "mgus2")
    d["t"] = d["ptime"].where(d["pstat"] == 1, d["futime"])
    d["cause"] = np.where(d["pstat"] == 1, 1, 2 * d["death"])
    d["band"] = pd.cut(d["age"], [0, 60, 75, 100], labels=list("abc"))
    expected = r.evaluate(
        """
        library(cmprsk)
        fg <- function(x) {
          at <- function(...) crr(d$t, d$cause, ..., gtol = 1e-12, maxiter = 50)
          capture.output(fit <- at(x))
          init <- 0 * fit$coef; known <- complete.cases(x); e <- d[known, ]
          if (ncol(x) > 1) init[-1] <- crr(e$t, e$cause, x[known, -1], gtol = 1e-12)$coef
          null <- crr(e$t, e$cause, x[known, ], init = init, maxiter = 0)
          list(effect = unname(fit$coef[1] + c(0, -1, 1) * qnorm(0.975) * sqrt(fit$var[1, 1])),
               statistic = drop(null$score %*% solve(null$inf, null$score)))
        }
        by_sex <- cuminc(d$t, d$cause, d$sex); male <- (d$sex == "M") * 1
        list(gray = by_sex$Tests[1, 1], sex = fg(cbind(male)), spike = fg(cbind(d$mspike, d$age)),
             strata = cuminc(d$t, d$cause, d$band, d$sex)$Tests[1, 1],
             curve = unname(timepoints(by_sex, c(60, 240))$est))
        """,
        d=d,
    )
    outcome, keys = (d["t"], d["cause"] == 1), {"competing": d["cause"] == 2}
    result = run(d["sex"], *outcome, **keys)
    agree(result.table.iloc[0], expected["sex"] | {"statistic": expected["gray"]})
    curves = result.tables["cumulative_incidence"]
    found = [
        curves[curves["time"] <= t].groupby("group")[["incidence", "competing_incidence"]].last()
        for t in (60, 240)
    ]
    assert np.transpose([x.to_numpy().T.ravel() for x in found]) == pytest.approx(
        np.array(expected["curve"])
    )
    table = run(d[["hgb", "mspike"]], *outcome, covariates=d["age"], **keys).table
    agree(table.iloc[1], expected["spike"])
    table = run(d["band"], *outcome, strata=d["sex"], **keys).table
    assert table["statistic"][0] == pytest.approx(expected["strata"], **CLOSE)


def test_restricted_means_medians_and_proportional_hazards(r):
    d = r.dataset("survival", "veteran")
    expected = r.evaluate(
        """
        library(survival); y <- Surv(d$time, d$status)
        of <- function(formula) unname(summary(survfit(formula, d), rmean = 180)$table[, 5:9])
        list(cell = of(y ~ celltype), trt = of(y ~ trt), both = of(y ~ prior + trt),
             zph = unname(cox.zph(coxph(y ~ celltype + karno + age, d))$table[1:2, ]))
        """,
        d=d,
    )
    outcome, z = (d["time"], d["status"]), stats.norm.ppf(0.975)
    result = run(d[["trt", "celltype"]], *outcome, restricted_to=180)
    known, groups = np.r_[expected["trt"], expected["cell"]].astype(float), result.tables["groups"]
    assert groups["restricted_mean"].to_numpy() == pytest.approx(known[:, 0])
    assert groups["restricted_mean_upper"].to_numpy() == pytest.approx(known[:, :2] @ [1, z])
    assert groups.filter(like="median").to_numpy() == pytest.approx(known[:, 2:], nan_ok=True)

    def difference(weights, means):
        effect, error = weights @ means[:, 0], np.linalg.norm(weights * means[:, 1])
        ends = [effect, effect - z * error, effect + z * error]
        return {"effect": ends, "statistic": (effect / error) ** 2}

    agree(result.table.iloc[0], difference(np.array([-1, 1]), known[:2]))
    weights = known[2:, 1] ** -2
    spread = weights @ (known[2:, 0] - np.average(known[2:, 0], weights=weights)) ** 2
    assert result.table["statistic"][1] == pytest.approx(spread)
    shares = d["prior"].value_counts(normalize=True).sort_index().to_numpy()
    row = run(d["trt"], *outcome, restricted_to=180, strata=d["prior"]).table.iloc[0]
    agree(row, difference(np.kron(shares, [-1, 1]), np.array(expected["both"], float)))

    result = run(d, *outcome, formula="~ celltype + karno + age", test=["celltype", "karno"])
    found = result.tables["proportional_hazards"][["statistic", "df", "p"]].to_numpy()
    assert found == pytest.approx(np.array(expected["zph"]), rel=1e-5)
