# Writes metafor_references.json. Run it in this folder.
library(metafor)
set.seed(1)
drawn <- function(v, tau, mean = 0.5) list(y = rnorm(length(v), mean, sqrt(v + tau^2)), v = v)
bcg <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = metadat::dat.bcg)
cases <- list(
  bcg = list(y = as.vector(bcg$yi), v = bcg$vi),
  two = list(y = c(0.2, 1.9), v = c(0.04, 0.3)),
  two_alike = list(y = c(0.2, 0.21), v = c(0.04, 0.3)),
  no_heterogeneity = list(y = c(0.4, 0.5, 0.45, 0.6), v = c(0.1, 0.2, 0.05, 0.3)),
  unequal_variances = drawn(10^seq(-6, 3, length.out = 7), 0.3),
  one_dominates = list(y = c(0.1, 3, -2, 4), v = c(1e-6, 10, 5, 20)),
  higher_maximum_at_zero = list(y = c(0, 0.001, 0.002, 4), v = c(1e-4, 1e-4, 1e-4, 1)),
  an_outlier = list(y = c(rnorm(39, 0, 0.2), 50), v = rep(0.05, 40)),
  three_hundred = drawn(rchisq(300, 4) / 20, 0.3),
  three_hundred_alike = drawn(rchisq(300, 4) / 20, 0)
)
for (i in 1:60) cases[[paste0("random_", i)]] <- drawn(exp(rnorm(3 + i %% 8, -2, 1.5)), i %% 3 / 3)

# By default metafor stops once tau² moves by less than 1e-5, which is short of six digits.
control <- list(threshold = 1e-12, stepadj = 0.5, maxiter = 2000)
references <- lapply(cases, function(case) {
  case <- lapply(case, signif, 6)
  fit <- suppressWarnings(rma(case$y, case$v, method = "REML", test = "knha", control = control))
  # Three hundred further fits take minutes.
  without <- if (fit$k < 100) suppressWarnings(leave1out(fit)) else list(estimate = NA)
  c(case, list(
    effect = fit$beta[1], effect_lower = fit$ci.lb, effect_upper = fit$ci.ub,
    p_parametric = fit$pval, tau2 = fit$tau2, i2 = fit$I2,
    least_effect_without = min(without$estimate), most_effect_without = max(without$estimate)
  ))
})
jsonlite::write_json(
  list(metafor = as.character(packageVersion("metafor")), cases = references),
  "metafor_references.json", auto_unbox = TRUE, digits = I(12), na = "null"
)
