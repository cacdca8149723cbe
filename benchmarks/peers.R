# One timed fit by an R package. Prints the seconds and the answers. It is run in the folder of its data.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(arguments[1], character.only = TRUE))

spatial <- function(detector, detectfn, model = list()) {
  captures <- read.capthist("captures.txt", "traps.txt", detector = detector, verify = FALSE)
  mask <- read.mask("mask.txt", spacing = scan("spacing.txt", quiet = TRUE))
  function() {
    fit <- secr.fit(captures, model, mask = mask, detectfn = detectfn, trace = FALSE, ncores = parallel::detectCores(),
                    biasLimit = NA, verify = FALSE)
    exp(coef(fit)["D", "beta"])
  }
}
search <- function(name, shapes, detector, spacing) {
  files <- paste0(name, "_", c("capt", shapes, "mask"), ".txt")
  captures <- read.capthist(files[1], files[2], detector = detector, fmt = "XY", verify = FALSE)
  mask <- read.mask(files[3], spacing = spacing)
  function() {
    fit <- secr.fit(captures, mask = mask, detectfn = "HHN", trace = FALSE, ncores = parallel::detectCores(),
                    biasLimit = NA, verify = FALSE)
    predict(fit)["sigma", "estimate"]
  }
}
ovenbirds <- function(type, ...) {
  captures <- read.capthist("oven_capt.txt", "oven_trap.txt", detector = "proximity", noccasions = c(9, 10, 10, 10, 10),
                            verify = FALSE)
  mask <- read.mask("oven_mask.txt", spacing = 40)
  function() predict(openCR.fit(captures, type, mask = mask, ncores = parallel::detectCores(), ...))$sigma$estimate[1]
}
histories <- function() read.csv("histories.csv", colClasses = c(ch = "character"), stringsAsFactors = TRUE)
survival <- function(data, phi, p, ...) {
  parameters <- list(Phi = list(formula = as.formula(phi)), p = list(formula = as.formula(p)))
  crm(data, model.parameters = parameters, ...)$results$neg2lnl
}

work <- switch(arguments[2],
  hare = spatial("multi", "HN"),
  tiger = spatial("proximity", "HHN"),
  response = spatial("proximity", "HHN", list(lambda0 ~ bk)),
  lizard_halfnormal = search("lizard", "polygon", "polygonX", 7.1875),
  transect_halfnormal = search("transect", "line", "transect", 20),
  oven_plb = ovenbirds("PLBsecrf"),
  oven_jssa = ovenbirds("JSSAsecrf"),
  oven_move_uncut = ovenbirds("PLBsecrf", movementmodel = "BVN", kernelradius = 10, sparsekernel = FALSE),
  twenty = function() {
    formulas <- read.csv("formulas.csv")
    mapply(survival, phi = formulas$phi, p = formulas$p, MoreArgs = list(data = histories(), hessian = TRUE))
  },
  # By default marked divides a covariate by its mean, here near 0, and then stops short of the maximum.
  large = function() survival(histories(), "~ time + mass", "~ time", accumulate = FALSE, scale = 1),
  popan = function() {
    fit <- openCR.fit(unRMarkInput(histories()), "JSSAb", list(b ~ t), ncores = parallel::detectCores())
    predict(fit)$superN$estimate[1]
  })
seconds <- system.time(capture.output(answers <- suppressMessages(work())))[["elapsed"]]
cat("\n", seconds, format(answers, digits = 12), "\n")
