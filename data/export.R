# Writes the meuse, SIC97 and Walker Lake files. Run it in this folder: Rscript export.R
# It needs the R packages sp and gstat, and gdal_translate.
library(sp)
data(meuse, meuse.grid)
data(sic97, walker, package = "gstat")

save_table <- function(table, path) write.csv(table, path, row.names = FALSE, quote = FALSE, na = "")
located <- function(points, ...) data.frame(x = coordinates(points)[, 1], y = coordinates(points)[, 2], ...)

names(meuse)[names(meuse) == "dist.m"] <- "dist_m"
save_table(meuse, "meuse.csv")

held_out <- sic_full[!sic_full$ID %in% sic_obs$ID, ]
save_table(located(sic_obs, rainfall = sic_obs$rainfall), "sic97_observed.csv")
save_table(located(held_out, rainfall = held_out$rainfall), "sic97_held_out.csv")
save_table(located(walker, v = walker$V), "walker_samples.csv")

gridded(meuse.grid) <- ~ x + y
ascii <- tempfile(fileext = ".asc")
write.asciigrid(meuse.grid["dist"], ascii, na.value = -9999)
system2("gdal_translate", c("-q -a_srs EPSG:28992 -ot Float32 -co COMPRESS=DEFLATE", ascii, "meuse_dist.tif"))
