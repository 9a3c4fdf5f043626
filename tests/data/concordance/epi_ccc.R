# Writes epi_ccc.json: simulated pairs, and what epiR's epi.ccc makes of them.
# Run from this folder: Rscript epi_ccc.R
suppressMessages(library(epiR))
set.seed(2021)

simulated <- function(n, slope, shift, noise) {
  x <- round(rnorm(n, 10, 2), 1)
  y <- round(10 + slope * (x - 10) + shift + noise * rt(n, 5), 1)
  plain <- epi.ccc(x, y, ci = "asymptotic")
  fisher <- epi.ccc(x, y, ci = "z-transform")
  list(
    x = x, y = y,
    estimate = plain$rho.c$est,
    se = (plain$rho.c$upper - plain$rho.c$est) / qnorm(0.975),
    z_lower = fisher$rho.c$lower,
    mean_difference = plain$sblalt$est,
    lower_limit = plain$sblalt$lower,
    upper_limit = plain$sblalt$upper
  )
}

cases <- list(
  simulated(6, 1, 0, 1), simulated(12, 0.7, 1, 1), simulated(25, 1.5, -2, 2),
  simulated(40, 1, 0.1, 0.1), simulated(20, -0.8, 0.5, 1), simulated(30, 0, 3, 1)
)
jsonlite::write_json(
  list(epiR = as.character(packageVersion("epiR")), cases = cases),
  "epi_ccc.json", digits = NA, auto_unbox = TRUE, pretty = TRUE
)
