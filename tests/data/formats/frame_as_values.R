# A container whose simulated values are a data frame. Run in this folder: Rscript frame_as_values.R
values <- data.frame(s1 = c(1.5, 2), s2 = c(3, 4), s3 = c(5, 6), row.names = c("g1", "g2"))
saveRDS(list(E = values, targets = data.frame(arm = c("a", "b", "a"))), "frame_as_values.rds")
