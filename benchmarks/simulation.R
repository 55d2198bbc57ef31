# gstat's sequential Gaussian simulation. Prints the seconds that it takes, without start-up or reading.
# Arguments: points.csv, sill, length, nugget, left, bottom, side, cells a side, realizations
suppressMessages({
  library(sp)
  library(gstat)
})
arguments <- commandArgs(trailingOnly = TRUE)
numbers <- as.list(as.numeric(arguments[-1]))
names(numbers) <- c("sill", "length", "nugget", "left", "bottom", "side", "cells", "n")
points <- read.csv(arguments[1])
coordinates(points) <- ~ x + y
with(numbers, {
  centres <- (seq_len(cells) - 0.5) * side / cells
  grid <- expand.grid(x = left + centres, y = bottom + centres)
  gridded(grid) <- ~ x + y
  model <- vgm(sill, "Exp", length, nugget)
  set.seed(1)
  spent <- system.time(krige(log(value) ~ 1, points, grid, model, nmax = 32, nsim = n, debug.level = 0))
  cat(spent[["elapsed"]], "\n")
})
