# gstat's side of accuracy.py. Usage: Rscript accuracy.R FOLDER
# For each NAME.train.csv (x, y, value) and NAME.test.csv (x, y, size) it writes NAME.gstat.csv (mean, variance):
# ordinary kriging with the best least-squares variogram of four families. A size above 0 is a square block.
suppressMessages(library(gstat))

best_variogram <- function(train) {
  empirical <- variogram(value ~ 1, ~ x + y, train)
  suppressWarnings(fit.variogram(empirical, vgm(c("Exp", "Sph", "Gau", "Mat"))))
}

for (path in Sys.glob(file.path(commandArgs(TRUE)[1], "*.train.csv"))) {
  train <- read.csv(path)
  test <- read.csv(sub("train.csv$", "test.csv", path))
  block <- if (test$size[1] > 0) rep(test$size[1], 2) else numeric(0)
  # gstat cannot krige from two rows at one place.
  train <- aggregate(value ~ x + y, train, mean)
  kriged <- tryCatch(
    krige(value ~ 1, ~ x + y, train, test, best_variogram(train), block = block, debug.level = 0),
    error = function(problem) data.frame(var1.pred = NaN * test$x, var1.var = NaN)
  )
  result <- data.frame(mean = kriged$var1.pred, variance = kriged$var1.var)
  write.csv(result, sub("train.csv$", "gstat.csv", path), row.names = FALSE, na = "nan")
}
