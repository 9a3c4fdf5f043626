# Writes design_references.json, with the simulated data that it fits. Run it in this folder.
suppressMessages({library(limma); library(jsonlite)})
set.seed(15)
options(contrasts = c("contr.sum", "contr.poly"))

# 14 patients at 3 visits. The factorial tests take its rows as independent.
sheet <- expand.grid(visit = c("v1", "v2", "v3"), patient = sprintf("p%02d", 1:14))
own <- function(x) x[as.integer(sheet$patient)]
sheet$drug <- factor(own(rep(c("control", "treated"), c(6, 8))))
sheet$sex <- factor(own(c("F", "F", "M", "M", "M", "M", "F", "F", "F", "F", "F", "M", "M", "M")))
sheet$age <- own(round(runif(14, 30, 70)))
sheet$week <- c(0, 2, 8)[sheet$visit]
y <- matrix(rnorm(60 * 42), 60) / sqrt(rchisq(60, 5) / 5) + runif(60, 4, 12)
y <- round(y + t(replicate(60, own(rnorm(14)))) + outer(rnorm(60), sheet$week / 8), 3)
kept <- !(seq_len(42) %in% c(3, 8, 20, 21, 33, 42))  # visits that were missed

coefficient <- function(fit, name, times = 1) {
  row <- coef(summary(fit))[name, ]
  limits <- sort(times * confint(fit)[name, ])
  list(effect = times * row[[1]], effect_lower = limits[[1]], effect_upper = limits[[2]],
       statistic = sign(times) * row[[3]], p_parametric = row[[4]])
}
term <- function(fit, name) {
  row <- drop1(fit, reformulate(name), test = "F")[name, ]
  list(statistic = row[["F value"]], p_parametric = row[["Pr(>F)"]])
}
stratum <- function(fit, error, name) {
  table <- summary(fit)[[error]][[1]]
  row <- table[trimws(rownames(table)) == name, ]
  list(statistic = row[["F value"]], p_parametric = row[["Pr(>F)"]])
}
moderated <- function(fit, tested) {
  top <- topTable(eBayes(fit, trend = TRUE), tested, number = Inf, sort.by = "none")
  if (length(tested) > 1) return(list(statistic = top$F, p_parametric = top$P.Value))
  list(effect = top$logFC, statistic = top$t, p_parametric = top$P.Value)
}

whole <- cbind(sheet, y = y[1, ])
some <- whole[kept, ]
two <- lm(y ~ drug * sex + age, some)
three <- lm(y ~ drug * visit + age, some)
split_plot <- aov(y ~ drug * visit + Error(patient), whole)
means <- model.matrix(~ 0 + visit + age, sheet[kept, ])
late <- makeContrasts(visitv3 - (visitv1 + visitv2) / 2, levels = means)
treatment <- list(drug = "contr.treatment", sex = "contr.treatment", visit = "contr.treatment")
factorial <- model.matrix(~ drug * visit + age, sheet[kept, ], contrasts.arg = treatment[-2])

first <- sheet[!duplicated(sheet$patient), ]
adjusted <- coef(lm(y ~ 0 + patient + visit, some))[1:14]
slopes <- sapply(split(some, some$patient), function(x) coef(lm(y ~ week, x))[[2]])
changes <- y[, sheet$visit == "v3"] - y[, sheet$visit == "v1"]
of_changes <- lmFit(changes, model.matrix(~ drug, first, contrasts.arg = treatment[1]))
of_changes$Amean <- rowMeans(y[, sheet$visit != "v2"])

write_json(list(
  versions = c(R = format(getRversion()), limma = format(packageVersion("limma"))),
  sheet = sheet, y = y, kept = kept,
  interaction = coefficient(two, "drug1:sex1", 4),
  main_effect = coefficient(two, "drug1", -2),
  slope = coefficient(two, "age"),
  slope_by_group = coefficient(lm(y ~ drug * age, some), "drug1:age", -2),
  wide_interaction = term(three, "drug:visit"),
  wide_main_effect = term(three, "visit"),
  narrow_beside_wide = coefficient(three, "drug1", -2),
  one_column = coefficient(lm(y ~ drug * visit + age, some, contrasts = treatment[-2]), "drugtreated:visitv3"),
  nested = term(lm(y ~ sex + drug:sex, some), "sex:drug"),
  contrast = coefficient(lm(y ~ visit + age, some, contrasts = list(visit = "contr.helmert")), "visit2", 3),
  moderated_contrast = moderated(contrasts.fit(lmFit(y[, kept], means), late), 1),
  moderated_interaction = moderated(lmFit(y[, kept], factorial), grep(":", colnames(factorial))),
  between = stratum(split_plot, "Error: patient", "drug"),
  mixed = stratum(split_plot, "Error: Within", "drug:visit"),
  within = term(lm(y ~ patient + visit, some), "visit"),
  between_with_gaps = coefficient(lm(adjusted ~ drug, first), "drug1", -2),
  mixed_with_gaps = as.list(setNames(
    anova(lm(y ~ patient + visit, some), lm(y ~ patient + visit + drug:visit, some))[2, 5:6],
    c("statistic", "p_parametric"))),
  slopes = coefficient(lm(slopes ~ drug, first), "drug1", -2),
  mean_slope = coefficient(lm(slopes ~ 1), "(Intercept)"),
  moderated_changes = moderated(of_changes, 2)
), "design_references.json", digits = NA, auto_unbox = TRUE)
