# Writes treat_references.csv, last with limma 3.54.1. Run it in this folder.
library(limma)
leukaemia <- read.delim("../../config/data/leukaemia_expression.tsv.gz", row.names = 1)
y <- as.matrix(leukaemia[seq(1, 12000, 300), 1:9])
y[(row(y) * 5 + col(y) * 3) %% 23 == 0] <- NA
two <- factor(rep(c("a", "b"), c(4, 5)))
age <- c(31, 58, 44, 27, 63, 39, 50, 22, 47)
weights <- (1 + (row(y) * col(y)) %% 7) / 10
fit <- treat(lmFit(y, model.matrix(~two + age), weights = weights), lfc = 0.2, trend = TRUE)
plain <- treat(lmFit(y, model.matrix(~two + age)), lfc = 0.2, trend = TRUE)

write.csv(signif(data.frame(
  coefficient = fit$coefficients[, 2],
  stdev_unscaled = fit$stdev.unscaled[, 2],
  p = fit$p.value[, 2],
  unweighted_t = plain$t[, 2],
  unweighted_p = plain$p.value[, 2]
), 10), "treat_references.csv", row.names = FALSE)
