# The paper's method as an R user would write it: one data set at a time, with glm.fit and lsoda.
# Also R's usual ways to a profile-likelihood interval, for a file with the columns y and x.
# Usage: Rscript baseline.R loop COUNT | NAME FILE. Prints CPU seconds for each data set or interval.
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
    sum(system.time(for (i in seq_len(count)) action())[c("user.self", "sys.self")]) / count
  }))
}

# `fit(offset)` fits the model with x, or without it and with that offset.
profile_limits <- function(table, fit, name) {
  best <- fit(NULL)
  estimate <- coef(best)[[name]]
  reach <- 4 * sqrt(vcov(best)[name, name])
  miss <- function(b) 2 * (logLik(best) - logLik(fit(b * table$x))) - qchisq(0.95, 1)
  c(uniroot(miss, estimate - c(reach, 0))$root, uniroot(miss, estimate + c(0, reach))$root)
}

intervals <- list(
  confint = function(table) confint(glm(y ~ x, binomial, table), "x"),
  extreme = function(table) capture.output(confint(profile(evd::fgev(table$y), which = "shape"))),
  inflated = function(table) {
    profile_limits(table, function(held) {
      if (is.null(held)) pscl::zeroinfl(y ~ x | 1, table) else pscl::zeroinfl(y ~ offset(held) | 1, table)
    }, "count_x")
  },
  censored = function(table) {
    response <- survival::Surv(table$y, table$y < max(table$y))
    profile_limits(table, function(held) {
      model <- if (is.null(held)) response ~ x else response ~ offset(held)
      survival::survreg(model, table, dist = "gaussian")
    }, "x")
  }
)

set.seed(0)
if (arguments[1] == "loop") {
  cat(seconds_each(as.integer(arguments[2]), function() {
    x <- runif(30)
    statistic(x, rbinom(30, 1, plogis(x / 2 - 1)), 0.5)
  }))
} else {
  table <- read.csv(arguments[2])
  cat(seconds_each(20, function() intervals[[arguments[1]]](table)))
}
