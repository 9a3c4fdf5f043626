# Writes r_references.json from multtest, qvalue, coin and stats. Run it in this folder.
suppressMessages({library(multtest); library(qvalue); library(coin); library(jsonlite)})
set.seed(1)
leukaemia <- read.delim("../../config/data/leukaemia_expression.tsv.gz", row.names = 1)
y <- as.matrix(leukaemia[101:140, 1:10])

westfall_young <- function(labels, test, columns, shift) {
  x <- y[, columns]
  x[1:6, labels == 1] <- x[1:6, labels == 1] + shift
  invisible(capture.output({
    maxt <- mt.maxT(x, labels, test = test, B = 0)
    minp <- mt.minP(x, labels, test = test, B = 0)
  }))
  list(y = unname(x), labels = labels, test = test, p = maxt$rawp[order(maxt$index)],
       p_maxt = maxt$adjp[order(maxt$index)], p_minp = minp$adjp[order(minp$index)])
}

p <- list(
  mixed = c(runif(800), rbeta(200, 0.3, 8)),
  tied = round(c(runif(300), rbeta(300, 0.2, 4)), 2),
  null = runif(400)
)
adjusted <- lapply(p, function(x) {
  methods <- c(bonferroni = "bonferroni", holm = "holm", hochberg = "hochberg", hommel = "hommel", bh = "BH", by = "BY")
  q <- qvalue(x)
  c(list(p = x, pi0 = q$pi0, storey = q$qvalues), lapply(methods, function(m) p.adjust(x, m)))
})

blocks <- data.frame(x = factor(c(1, 0, 0, 0, 1, 1, 1, 0, 1, 0)), s = factor(rep(1:2, c(4, 6))))
stratified <- apply(round(y[1:10, ], 1), 1, function(v) {
  as.numeric(pvalue(oneway_test(v ~ x | s, cbind(blocks, v = v), distribution = "exact")))
})

write_json(list(
  multtest = list(
    westfall_young(rep(0:1, c(4, 6)), "t.equalvar", 1:10, 1),
    westfall_young(rep(0:2, 2:4), "f", 1:9, 1)
  ),
  # With equal groups F has exact ties, which mt.minP splits.
  multtest_tied = westfall_young(rep(0:2, 3), "f", 1:9, 1),
  adjusted = adjusted,
  coin = list(y = unname(round(y[1:10, ], 1)), x = blocks$x, strata = blocks$s, p = unname(stratified))
), "r_references.json", digits = 14, auto_unbox = TRUE)
