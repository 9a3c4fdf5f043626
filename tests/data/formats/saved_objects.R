# Simulated objects as R saves them. Run in this folder: Rscript saved_objects.R
suppressMessages({library(Biobase); library(edgeR); library(Matrix)})
values <- matrix(c(1, 0, 3, 4, 5, 0, 7, 8, 9, 0, 11, 12), 3, dimnames = list(paste0("g", 1:3), paste0("s", 1:4)))
sheet <- data.frame(arm = factor(c("b", "a", "b", "a")), row.names = colnames(values))
genes <- data.frame(symbol = c("A", "B", NA), row.names = rownames(values))
set <- ExpressionSet(values, AnnotatedDataFrame(sheet), AnnotatedDataFrame(genes))
list <- DGEList(values, samples = sheet, genes = genes)
sparse <- Matrix(values, sparse = TRUE)
frame <- as.data.frame(values)
# The slots of a SummarizedExperiment, without its package.
Slots <- function(name, ...) {
  values <- list(...)
  do.call(setClass(name, lapply(values, function(x) "ANY")), values)
}
experiment <- Slots(
  "SummarizedExperiment",
  assays = Slots("SimpleAssays", data = Slots("SimpleList", listData = list(counts = frame))),
  colData = Slots("DFrame", rownames = rownames(sheet), listData = as.list(sheet)),
  elementMetadata = Slots("DataFrame", listData = as.list(genes)),
  NAMES = rownames(values)
)
save(values, set, list, sparse, frame, experiment, file = "simulated.RData", compress = "xz")

cohort <- data.frame(
  id = 1:3,
  arm = factor(c("drug", NA, "placebo"), c("placebo", "drug")),
  day = as.Date(c("2021-04-03", NA, "1969-12-31")),
  at = as.POSIXct(c("2021-04-03 23:30", NA, "2021-01-01 00:00"), tz = "America/New_York"),
  smokes = c(TRUE, NA, FALSE),
  n = c(1L, NA, 3L),
  town = iconv(c("Köln", NA, "Ulm"), "UTF-8", "latin1")
)
cohort$sex <- haven::labelled_spss(c(1, 9, 2), c(male = 1, female = 2), na_values = 9)
saveRDS(cohort, "simulated.rds")
