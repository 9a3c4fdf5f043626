# Simulates cohort.csv, and writes what R's survival package finds in it to references.json.
library(survival)
set.seed(12)
n <- 90
d <- data.frame(
  arm = sample(c("control", "drug"), n, TRUE), stage = sample(c("I", "II", "III", "IV"), n, TRUE),
  site = sample(c("a", "b", "c"), n, TRUE), sex = sample(c("F", "M"), n, TRUE),
  age = round(rnorm(n, 60, 10)), mutated = rbinom(n, 1, 0.3)
)
d$marker <- round(rnorm(n) + d$age / 10, 2)
d$skewed <- round(exp(rnorm(n, 5, 1.5)))
d$gapped <- replace(round(rnorm(n), 2), sample(n, 20), NA)
d$gapped_stage <- replace(d$stage, sample(n, 12), NA)
d$gapped_arm <- replace(d$arm, sample(n, 12), NA)
due <- rexp(n, exp(0.5 * (d$marker - 6) - 0.6 * (d$arm == "drug")) / 10)
end <- runif(n, 0, 30)
d$status <- as.integer(due <= end)
d$untied <- round(pmin(due, end), 6)
d$tied <- ceiling(d$untied / 2)
write.csv(d, "cohort.csv", row.names = FALSE, quote = FALSE)

features <- c("arm", "stage", "mutated", "marker", "skewed", "gapped", "gapped_stage", "gapped_arm")
tight <- coxph.control(eps = 1e-11, iter.max = 100)
one <- function(time, feature, strata, covariates) {
  own <- d[!is.na(d[[feature]]), ]
  model <- function(terms) {
    reformulate(c(terms, if (strata) "strata(site)"), sprintf("Surv(%s, status)", time))
  }
  fit <- coxph(model(c(feature, covariates)), own, control = tight)
  tested <- seq_len(length(coef(fit)) - length(covariates))
  if (is.null(covariates) && (is.character(own[[feature]]) || feature == "mutated")) {
    statistic <- survdiff(model(feature), own)$chisq
  } else {
    null <- if (length(covariates)) coef(coxph(model(covariates), own, control = tight))
    start <- c(0 * tested, null)
    statistic <- coxph(model(c(feature, covariates)), own, init = start, iter.max = 0)$score
  }
  list(
    n = fit$n, events = fit$nevent, statistic = statistic,
    p_parametric = pchisq(statistic, length(tested), lower.tail = FALSE),
    effects = unname(cbind(coef(fit), confint(fit, level = 0.9))[tested, , drop = FALSE])
  )
}
cases <- list()
for (time in c("untied", "tied")) for (strata in c(FALSE, TRUE)) for (fitted in c(FALSE, TRUE)) {
  covariates <- if (fitted) c("age", "sex")
  found <- sapply(features, \(x) one(time, x, strata, covariates), simplify = FALSE)
  cases[[length(cases) + 1]] <- list(time = time, strata = strata, fitted = fitted, rows = found)
}
curves <- survfit(Surv(tied, status) ~ stage, d)
jsonlite::write_json(
  list(
    versions = c(R.version.string, paste("survival", packageVersion("survival"))), cases = cases,
    curves = list(
      time = curves$time, at_risk = curves$n.risk, events = curves$n.event,
      censored = curves$n.censor, survival = curves$surv
    ),
    medians = unname(summary(curves)$table[, "median"])
  ),
  "references.json", auto_unbox = TRUE, digits = 12
)
