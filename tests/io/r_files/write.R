# Writes the files in this folder from invented data: Rscript write.R. It needs data.table, secr and sf.
voles <- data.frame(tag = c("007", "A2", NA), occasion = c(1L, NA, 3L), mass = c(21.5, NA, 19))
saveRDS(voles, "gzip.rds")
saveRDS(voles, "bzip2.rds", compress = "bzip2")
saveRDS(voles, "xz.rds", compress = "xz")
saveRDS(voles, "plain.rds", compress = FALSE, version = 2)
saveRDS(voles, "ascii.rds", ascii = TRUE, compress = FALSE)
writeBin(serialize(voles, NULL, xdr = FALSE), "native.rds")
save(voles, file = "ascii.rda", ascii = TRUE)

# One table among objects of every other kind.
local({
  compiled <- compiler::cmpfun(function(x, ...) for (i in x) if (i > 1) stop("never run") else function(a = 1) a)
  Site <- setClass("Site", representation(name = "character"))
  site <- Site(name = "wood")
  place <- new.env()
  bytes <- as.raw(1:5)
  huge <- 1:2e9
  model <- lm(y ~ x, data.frame(x = 1:3, y = c(1, 3, 2)))
  others <- list(sum, .BaseNamespaceEnv, as.environment("package:stats"), quote(a + b), 1i, c("A1", "B2"))
  for (i in 1:1200) assign(paste0("n", i), 1)
  suppressWarnings(save(list = c(ls(), "voles"), file = "workspace.RData", compress = "xz"))
}, new.env(parent = globalenv()))

kinds <- data.frame(
  age = factor(c("young", NA, "adult"), levels = c("young", "old", "adult")),
  alive = c(TRUE, NA, FALSE),
  day = as.Date(c("2024-03-01", NA, "1969-12-31")),
  moment = as.POSIXct(c("2024-03-01 00:30:00", NA, "2024-07-01 23:00:00"), tz = "Pacific/Auckland"),
  site = c(iconv("Gr\u00fcn", "UTF-8", "latin1"), NA, "\u0141\u00f3d\u017a"),
  number = as.character(c(11L, NA, 13L)),
  order = 1:3,
  sorted = sort(c(3, 1, 2))
)
kinds$parts <- as.POSIXlt(kinds$moment)
kinds$clock <- structure(c(75900, NA, 5), class = c("hms", "difftime"), units = "secs")
kinds$wait <- as.difftime(c(1.5, NA, 2), units = "days")
long <- as.raw(c(1, 0, 0, 0, 0, 0, 32, 0, 0, 0, 0, 0, 0, 0, 0, 128, 7, 0, 0, 0, 0, 0, 0, 0))  # 2^53 + 1, NA, 7
kinds$pit <- structure(readBin(long, "double", 3, endian = "little"), class = "integer64")
class(kinds) <- c("tbl_df", "tbl", "data.frame")
fast <- data.table::as.data.table(voles)
subset <- voles[c(3, 1, 1), ]
named <- data.frame(y1 = 1:0, y2 = c(1, 1), row.names = c("Ann", "Bob"))
headings <- setNames(data.frame(1, 2, 3), c("a", NA, "a"))
bare <- matrix(c(1, 0, 1, 1, NA, 1), 2)
labelled <- matrix(c(1L, 0L, 1L, 1L), 2, dimnames = list(c("Ann", "Bob"), c("y1", "y2")))
histories <- c("0110", "1001")
cube <- array(0, c(2, 2, 2))
endless <- structure(list(a = 1:2e9), class = "data.frame", row.names = c(NA, -2000000000L))
study <- list(captures = voles, sites = list(named))
grid <- secr::make.grid(2, 1, spacing = 30, detector = "proximity")
secr::usage(grid) <- matrix(c(1, 0, 1, 1), 2)
secr::covariates(grid) <- data.frame(V1 = c(0.5, 2))
caught <- secr::make.capthist(data.frame(1, "a", 1:2, "A1"), grid)
points <- sf::st_as_sf(data.frame(id = c("C1", "C2"), a = 14:15, b = 46), coords = c("a", "b"), crs = 4326)
save(kinds, fast, subset, named, headings, bare, labelled, histories, cube, endless, study, grid, caught, points,
     file = "many.rda", compress = "xz")
