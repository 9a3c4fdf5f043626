# Writes leukaemia_symbols.tsv.gz. Run it in this folder, with Bioconductor's annotate and org.Hs.eg.db.
suppressMessages({library(annotate); library(org.Hs.eg.db)})
probes <- read.delim("leukaemia_expression.tsv.gz")[[1]]

# A probe set's gene is that of the GenBank sequence from which it was designed.
designed <- read.delim(system.file("extdata", "hgu95av2_ID", package = "AnnotationDbi"), header = FALSE)
genes <- mget(designed[match(probes, designed[[1]]), 2], org.Hs.egACCNUM2EG, ifnotfound = NA)
entrez <- vapply(genes, function(x) if (length(x) == 1) as.character(x) else NA_character_, "")

# Where that sequence is no longer listed, the chip's older table of Entrez ids serves.
data(hgu95All)
older <- vapply(mget(probes, hgu95All, ifnotfound = NA), function(x) as.character(x[1]), "")
entrez <- ifelse(is.na(entrez), older, entrez)

symbols <- toTable(org.Hs.egSYMBOL)
found <- data.frame(probe = probes, symbol = symbols$symbol[match(entrez, symbols$gene_id)], entrez)
found <- found[!is.na(found$symbol) & !startsWith(found$probe, "AFFX"), ]
write.table(found, gzfile("leukaemia_symbols.tsv.gz"), sep = "\t", quote = FALSE, row.names = FALSE)
