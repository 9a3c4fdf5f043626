# Simulated counts, with what edgeR and limma make of them. Run in this folder: Rscript counts.R
suppressMessages(library(edgeR))
set.seed(1)
save_table <- function(x, name) {
  cells <- matrix(sprintf("%.15g", as.matrix(x)), nrow(x), dimnames = dimnames(as.matrix(x)))
  write.table(cells, gzfile(name), sep = "\t", quote = FALSE, col.names = NA)
}
group <- rep(c("a", "b"), c(5, 7))
means <- outer(exp(rnorm(400, 3, 2)), runif(12, 0.6, 1.5))
means[1:40, group == "b"] <- 6 * means[1:40, group == "b"]
means[41:50, group == "b"] <- 0
means[400, ] <- 0
names <- list(sprintf("g%03d", 1:400), sprintf("s%02d", 1:12))
counts <- matrix(rnbinom(length(means), mu = means, size = 8), 400, dimnames = names)
sparse <- matrix(rnbinom(length(means), mu = 0.3, size = 0.1), 400, dimnames = names)
save_table(counts, "counts.tsv.gz")
save_table(sparse, "counts_sparse.tsv.gz")

whole <- DGEList(counts)
kept <- list(
  all = whole,
  ungrouped = whole[suppressWarnings(filterByExpr(whole)), , keep.lib.sizes = FALSE],
  grouped = whole[filterByExpr(whole, group = group), , keep.lib.sizes = FALSE],
  sparse = DGEList(sparse)
)
kept <- lapply(kept, calcNormFactors)
save_table(sapply(kept, function(x) setNames(x$samples$norm.factors, names[[2]])), "counts_factors.tsv.gz")
for (name in names(kept)) save_table(cpm(kept[[name]], log = TRUE), paste0("counts_cpm_", name, ".tsv.gz"))
fit <- eBayes(lmFit(cpm(kept$grouped, log = TRUE), model.matrix(~group)), trend = TRUE)
save_table(cbind(p = fit$p.value[, 2]), "counts_limma_trend.tsv.gz")
writeLines(
  c(R.version.string, paste("edgeR", packageVersion("edgeR")), paste("limma", packageVersion("limma"))),
  "counts_versions.txt"
)
