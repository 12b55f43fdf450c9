# The paper's method as an R user would write it: one data set at a time, with glm.fit and lsoda.
# Usage: Rscript baseline.R loop COUNT | confint FILE. Prints seconds for each data set or interval.
arguments <- commandArgs(trailingOnly = TRUE)

characteristic <- function(slope, state, x) {
  chance <- plogis(state[1] + slope * x)
  variance <- chance * (1 - chance)
  mean_x <- weighted.mean(x, variance)
  d <- x - mean_x
  change <- variance * (1 - 2 * chance) * d
  list(c(-mean_x, sum(change) / sum(variance) + sum(change * d^2) / (2 * sum(variance * d^2))))
}

statistic <- function(x, y, null) {
  design <- cbind(1, x)
  free <- glm.fit(design, y, family = binomial())
  fixed <- glm.fit(design[, 1, drop = FALSE], y, offset = null * x, family = binomial())
  b <- unname(free$coefficients)
  path <- deSolve::lsoda(c(b[1], 0), c(b[2], null), characteristic, x, rtol = 1e-7, atol = 1e-7)
  root <- sign(b[2] - null) * sqrt(fixed$deviance - free$deviance)
  curvatures <- sum(fixed$weights) / det(crossprod(design * sqrt(free$weights)))
  t <- sum(x * (y - fixed$fitted.values)) * sqrt(curvatures) / exp(path[2, 3])
  root + log(t / root) / root
}

seconds_each <- function(count, action) {
  suppressMessages(suppressWarnings({
    for (i in 1:3) action()
    system.time(for (i in seq_len(count)) action())[["elapsed"]] / count
  }))
}

set.seed(0)
if (arguments[1] == "loop") {
  cat(seconds_each(as.integer(arguments[2]), function() {
    x <- runif(30)
    statistic(x, rbinom(30, 1, plogis(x / 2 - 1)), 0.5)
  }))
} else {
  table <- read.csv(arguments[2])
  cat(seconds_each(50, function() confint(glm(y ~ x, binomial, table), "x")))
}
