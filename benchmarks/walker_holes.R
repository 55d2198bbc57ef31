# Cuts six round holes out of Walker Lake's exhaustive values, and fills them with gstat.
#
#   Rscript walker_holes.R OUT.csv
suppressMessages({
  library(sp)
  library(gstat)
})
data(walker)
all <- as.data.frame(walker.exh)
names(all) <- tolower(names(all))
distance <- Inf
for (x in c(70, 190)) for (y in c(55, 150, 245)) distance <- pmin(distance, sqrt((all$x - x)^2 + (all$y - y)^2))
hole <- distance < 20
all$hole <- as.integer(hole)
kept <- all[!hole, ]
holes <- all[hole, ]
coordinates(kept) <- ~ x + y
coordinates(holes) <- ~ x + y
set.seed(1)
model <- fit.variogram(variogram(v ~ 1, kept[sample(nrow(kept), 15000), ], cutoff = 60), vgm(c("Exp", "Sph")))
filled <- krige(v ~ 1, kept, holes, model, nmax = 32, debug.level = 0)
all$peer <- all$peer_variance <- 0
all$peer[hole] <- filled$var1.pred
all$peer_variance[hole] <- filled$var1.var
write.csv(all, commandArgs(TRUE)[1], row.names = FALSE)
