# Times SpatialExtremes on the files in a folder, and writes its answers there.
suppressMessages(library(SpatialExtremes))
setwd(commandArgs(trailingOnly = TRUE)[1])
numbers <- function(name) as.matrix(read.csv(paste0(name, ".csv"), header = FALSE))
keep <- function(values, name) write.table(
  values, paste0(name, ".out"), sep = ",", row.names = FALSE, col.names = FALSE)
elapsed <- function(job) system.time(job)[["elapsed"]]
set.seed(1)

frechet <- numbers("frechet")
sites <- numbers("sites")
weights <- as.numeric(dist(sites) < 2.83)
samples <- numbers("samples")
truth <- numbers("truth")

times <- c(
  elapsed(fit <- fitmaxstab(frechet, sites, "brown", weights = weights)),
  elapsed(gev <- t(apply(samples, 1, gevmle))),
  elapsed(fields <- rmaxstab(nrow(frechet), sites, "brown", range = truth[1], smooth = truth[2],
                             control = list(method = "exact")))
)
keep(times, "times")
keep(c(fit$fitted.values[c("range", "smooth")], fit$logLik), "fit")
keep(gev, "gev")
keep(fields, "fields")
