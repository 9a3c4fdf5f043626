# Writes limma_references.json. Run it in this folder. The tests cut the same data themselves.
suppressMessages({library(limma); library(jsonlite)})
leukaemia <- read.delim("../../config/data/leukaemia_expression.tsv.gz", row.names = 1)
y <- as.matrix(leukaemia[seq(1, 12000, 100), 1:9])

moderated <- function(y, design, tested) {
  lapply(c(trend = TRUE, constant = FALSE), function(trend) {
    fit <- eBayes(lmFit(y, design), trend = trend)
    one <- length(tested) == 1
    top <- topTable(fit, tested, number = Inf, sort.by = "none", confint = one)
    result <- list(df_prior = fit$df.prior, statistic = top[[if (one) "t" else "F"]], p = top$P.Value)
    c(result, if (one) list(effect = top$logFC, lower = top$CI.L, upper = top$CI.R))
  })
}

two <- factor(rep(c("a", "b"), c(4, 5)))
three <- factor(rep(c("a", "b", "c"), 3))
age <- c(31, 58, 44, 27, 63, 39, 50, 22, 47)
gapped <- y
gapped[(row(y) * 5 + col(y) * 3) %% 23 == 0] <- NA
pair <- factor(rep(1:4, 2))

write_json(list(
  versions = list(R = format(getRversion()), limma = format(packageVersion("limma"))),
  two_groups = moderated(y, model.matrix(~two), 2),
  two_against_two = moderated(y[, 3:6], model.matrix(~two[3:6]), 2),
  three_groups = moderated(y, model.matrix(~three), 2:3),
  one_of_three = moderated(y, model.matrix(~three), 3),
  pairs = moderated(y[, 1:8], model.matrix(~two[1:8] + pair), 2),
  covariate = moderated(y, model.matrix(~two + age), 2),
  missing = moderated(gapped, model.matrix(~two), 2),
  missing_with_covariate = moderated(gapped, model.matrix(~two + age), 2),
  few_features = moderated(y[1:12, ], model.matrix(~two), 2)
), "limma_references.json", digits = I(10), auto_unbox = TRUE)
