# Objects that are named but not read, with stand-ins for the classes. Run in this folder: Rscript unread.R
values <- matrix(1:24, 4, dimnames = list(paste0("g", 1:4), paste0("s", 1:6)))
setClass("AffyBatch", representation(assayData = "environment"))
saveRDS(new("AffyBatch", assayData = list2env(list(exprs = values))), "probes.rds")
setClass("Seurat", representation(assays = "list"))
saveRDS(new("Seurat", assays = list(RNA = values, bytes = as.raw(1:3))), "raw_bytes.rds")
sets <- list(list(counts = values))
sheet <- data.frame(arm = rep(c("a", "b"), 3))
save(sets, sheet, file = "beside_its_sheet.RData")
