# gstat's block kriging of the logarithms, with the main benchmark's model.
#
#   Rscript gstat_block.R POINTS.csv CELLS.csv CELL_SIZE NEIGHBOURS [OUT.csv]
#
# CELLS.csv has the columns x and y, and NEIGHBOURS may be Inf. It prints the seconds taken for one cell,
# which is gstat's set-up, and for them all. OUT.csv gets the estimate and variance of each.
suppressMessages({
  library(sp)
  library(gstat)
})
arguments <- commandArgs(trailingOnly = TRUE)
points <- read.csv(arguments[1])
cells <- read.csv(arguments[2])
coordinates(points) <- ~ x + y
coordinates(cells) <- ~ x + y
size <- as.numeric(arguments[3])
model <- vgm(psill = 0.5, model = "Exp", range = 10000, nugget = 0.05)

run <- function(targets) {
  krige(log(value) ~ 1, points, targets, model, block = c(size, size), nmax = as.numeric(arguments[4]), debug.level = 0)
}
invisible(run(cells[1, ]))
setup <- system.time(run(cells[1, ]))[["elapsed"]]
total <- system.time(result <- run(cells))[["elapsed"]]
cat(setup, total, "\n")
if (length(arguments) > 4) {
  write.csv(data.frame(estimate = result$var1.pred, variance = result$var1.var), arguments[5], row.names = FALSE)
}
