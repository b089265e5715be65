# Run in this folder: Rscript joint.R
library(SpatialExtremes)
sites <- read.csv("sites.csv")
xy <- as.matrix(sites[c("x", "y")])
colnames(xy) <- c("east", "north")  # it keeps the name y for itself
z <- as.matrix(read.csv("brown_resnick.csv")[-1])
maxima <- t(20 + 2 * sites$x - sites$y + 3 * (t(z)^0.1 - 1) / 0.1)

fits <- lapply(c(6, Inf), function(max_distance) {
  fit <- fitmaxstab(maxima, xy, "brown", loc.form = ~ east + north, scale.form = ~ 1,
                    shape.form = ~ 1, weights = as.numeric(dist(xy) <= max_distance))
  values <- c(fit$fitted.values, loglik = fit$logLik)
  data.frame(max_distance, quantity = names(values), value = values)
})
write.csv(do.call(rbind, fits), "joint_fits.csv", row.names = FALSE, quote = FALSE)
