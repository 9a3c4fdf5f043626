# Simulated matrices saved with their sheet. Run in this folder: Rscript several_objects.R
set.seed(1)
logs <- matrix(round(rnorm(48, 8), 1), 6, dimnames = list(paste0("g", 1:6), paste0("s", 1:8)))
raw <- round(2^logs, 1)
pheno <- data.frame(arm = rep(c("placebo", "drug"), 4), row.names = colnames(logs))
save(logs, raw, pheno, file = "several_objects.RData")
