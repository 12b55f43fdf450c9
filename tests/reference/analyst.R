# Makes analyst.json: Rscript analyst.R, in this folder.
suppressMessages({library(splines); library(survival); library(MASS); library(car); library(emmeans); library(jsonlite)})
out <- list()
ll <- function(m) as.numeric(logLik(m))

old <- data.frame(x = c(1.5, 2, 3.5, 4, 6, 7.5, 8, 9, 11, 12.5, 13, 15), k = rep(c(1, 2, 5), 4),
                  g = rep(c("a", "b", "c"), each = 4), y = sin(1:12))
new <- data.frame(x = c(2.5, 14), k = c(5, 5), g = c("c", "b"))
far <- data.frame(x = c(-3, 20), k = c(1, 2), g = c("a", "a"))
coded <- function(right, rows) {
  m <- lm(as.formula(paste("y ~", right)), old); terms <- delete.response(terms(m))
  frame <- model.frame(terms, rows, xlev = m$xlevels)
  list(right = right, rows = rows, matrix = unname(model.matrix(terms, frame, contrasts.arg = m$contrasts)[, ]))
}
out$new_rows <- list(table = old, cases = suppressWarnings(c(
  lapply(c("g * x", "poly(x, 3)", "scale(x) + factor(k)", "bs(x, df=4)", "ns(x, df=2):factor(k)", "ordered(k) + log(x)",
           "I(g == 'b') + cut(x, c(0, 5, 20))", "0 + g + I(x > 7)"), coded, new),
  lapply(c("ns(x, df=3)", "poly(x, 2)"), coded, far))))

w <- warpbreaks[-c(1:4, 20, 33:34), ]; w$tension <- factor(as.character(w$tension))
m <- glm(breaks ~ wool * tension, poisson, w, control = glm.control(1e-13))
pairs <- as.data.frame(suppressMessages(contrast(emmeans(m, "tension"), "revpairwise", adjust = "holm")))
fitted <- predict(m, data.frame(wool = "B", tension = "M"), type = "response", se.fit = TRUE)
out$unbalanced <- list(source = "datasets::warpbreaks without rows 1 to 4, 20, 33 and 34",
  lr = Anova(m)[[1]], wald = Anova(m, test.statistic = "Wald")$Chisq, pairs = pairs[c("contrast", "estimate", "SE", "p.value")],
  mean = unname(fitted$fit), se = unname(fitted$se.fit))

m <- polr(Sat ~ Infl + Cont, housing, Freq, control = list(reltol = 1e-15))
out$housing <- list(source = "MASS::housing", cuts = as.list(m$zeta), log_likelihood = ll(m),
  chances = unname(predict(m, data.frame(Infl = "High", Cont = "Low"), "probs")))

mixed <- data.frame(low = c(NA, NA, 1.2, 2, 2.5, 3.1, 3, 4, 6, 6, 1, 4.4), high = c(1, 2, 1.2, 4, 2.5, 3.1, 5, 6, NA, NA, 3, 4.4),
                    x = c(0, 0, 0, 1, 0, 1, 1, 0, 1, 1, 0, 1))
m <- survreg(Surv(low, high, type = "interval2") ~ x, mixed, dist = "lognormal")
out$every_kind <- list(table = mixed, estimates = unname(c(coef(m), m$scale)), log_likelihood = ll(m))

m <- glm(Volume ~ Girth, Gamma("identity"), trees, control = glm.control(1e-14, 200))
out$gamma_identity <- list(source = "datasets::trees", estimates = unname(c(coef(m), gamma.shape(m, 100, 1e-12)$alpha)))
m <- glm(ncases / (ncases + ncontrols) ~ as.numeric(alcgp), binomial("identity"), esoph, ncases + ncontrols,
         start = c(0, 0.1), control = glm.control(1e-14, 500))
out$binomial_identity <- list(source = "datasets::esoph", estimates = unname(coef(m)), log_likelihood = ll(m))
write_json(out, "analyst.json", auto_unbox = TRUE, digits = I(10), na = "null", dataframe = "columns")
