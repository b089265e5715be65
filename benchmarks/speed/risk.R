# Times condrmaxstab on the files in a folder, and writes its time and fields there.
suppressMessages(library(SpatialExtremes))
setwd(commandArgs(trailingOnly = TRUE)[1])
numbers <- function(name) as.matrix(read.csv(paste0(name, ".csv"), header = FALSE))
set.seed(1)
asked <- numbers("asked")
time <- system.time(
  found <- condrmaxstab(asked[1], numbers("places"), numbers("gauges"), c(numbers("observed")),
                        cov.mod = "brown", range = asked[2], smooth = asked[3])
)[["elapsed"]]
write(time, "time.out")
write.table(found$sim, "fields.out", sep = ",", row.names = FALSE, col.names = FALSE)
