# Run in this folder: Rscript nugget.R
library(SpatialExtremes)
set.seed(1)
sites <- read.csv("sites.csv")
xy <- as.matrix(sites[c("x", "y")])
z <- rmaxstab(80, xy, "gpowexp", sigma2 = 2, nugget = 0.2, range = 4, smooth = 1.3)
z <- signif(z, 7)
colnames(z) <- sites$site
write.csv(data.frame(time = 1941:2020, z), "geometric_nugget.csv", row.names = FALSE, quote = FALSE)

fits <- lapply(c("powexp", "tpowexp", "gpowexp", "gcauchy", "gwhitmat"), function(model) {
  fit <- fitmaxstab(z, xy, model)
  values <- c(fit$fitted.values, loglik = fit$logLik)
  data.frame(model, quantity = names(values), value = values)
})
write.csv(do.call(rbind, fits), "nugget_fits.csv", row.names = FALSE, quote = FALSE)
