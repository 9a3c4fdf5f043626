# Writes the stored results in this folder: Rscript oracles.R PATH/TO/PUBLIC/DATA
suppressMessages({library(limma); library(GEOquery)})
save_table <- function(x, name) write.table(x, name, sep = "\t", quote = FALSE, row.names = FALSE)

# Simulated values with many ties; then with gaps as well, most of them in one sample.
set.seed(1)
tied <- round(matrix(rnorm(60 * 6, rep(6:11, each = 60), rep(1:2, each = 60)), 60), 1)
colnames(tied) <- paste0("s", 1:6)
gapped <- tied
gapped[sample(length(gapped), 25)] <- NA
gapped[1:30, 2] <- NA
for (name in c("tied", "gapped")) {
  save_table(get(name), paste0(name, ".tsv"))
  save_table(normalizeQuantiles(get(name)), paste0(name, "_limma.tsv"))
}

# The GEO files are not ours to ship, so each sample is stored as sums that depend on every cell.
sums <- NULL
for (name in list.files(file.path(commandArgs(TRUE)[1], "geo"), "^G(SE[157]|DS)")) {
  path <- file.path(commandArgs(TRUE)[1], "geo", name)
  if (name == "GDS100.soft.txt.gz") next # GEOquery finds no table in this old layout
  found <- getGEO(filename = path, getGPL = FALSE)
  values <- if (is(found, "GDS")) {
    sapply(Table(found)[-(1:2)], function(x) suppressWarnings(as.numeric(x)))
  } else {
    exprs(found)
  }
  sums <- rbind(sums, data.frame(
    file = name, sample = colnames(values), features = nrow(values),
    missing = colSums(is.na(values)), total = colSums(values, na.rm = TRUE),
    weighted = colSums(values * seq_len(nrow(values)), na.rm = TRUE)
  ))
}
save_table(sums, "geoquery.tsv")
