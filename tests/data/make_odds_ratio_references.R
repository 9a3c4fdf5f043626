# Writes odds_ratio_references.csv. Run from this folder: Rscript make_odds_ratio_references.R
# Each stratum is a, b (event, none in the treated) and c, d (the same in the controls).
cases <- list(
  c(7, 1, 2, 6), c(5, 0, 1, 6), c(0, 9, 4, 3), c(12, 88, 25, 75), c(410, 384, 2590, 2713),
  c(3, 4, 1, 6, 5, 2, 2, 7, 4, 0, 3, 0), c(30, 12, 18, 25, 2, 9, 4, 9)
)
rows <- lapply(cases, function(cells) {
  tables <- aperm(array(cells, c(2, 2, length(cells) / 4)), c(2, 1, 3))
  test <- if (length(cells) == 4) fisher.test(tables[, , 1]) else mantelhaen.test(tables, exact = TRUE)
  data.frame(cells = paste(cells, collapse = " "), estimate = unname(test$estimate),
             lower = test$conf.int[1], upper = test$conf.int[2], r = as.character(getRversion()))
})
write.csv(do.call(rbind, rows), "odds_ratio_references.csv", row.names = FALSE)
