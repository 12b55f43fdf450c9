# Writes model_matrices.json: R's model.matrix for a fixed and a generated set of formulas.
# Run it in this folder with `Rscript model_matrices.R`. It needs only base R.
library(splines)
invisible(Sys.setlocale("LC_COLLATE", "C"))
set.seed(17)

n <- 60
cells <- expand.grid(g = c("a", "b", "c"), h = c("u", "v"), b = c(FALSE, TRUE))[rep(1:12, 5), ]
data <- data.frame(
  y = round(rnorm(n), 2), x = round(runif(n, 1, 9), 2), z = round(rnorm(n), 2),
  k = sample(rep(c(2, 5, 1), 20)), g = as.character(cells$g), h = as.character(cells$h), b = cells$b
)
# These rows are left out, but scale(), poly() and the splines still see their other columns.
data <- rbind(data, data.frame(y = NA, x = c(9.5, 4), z = c(0.3, NA), k = 5, g = "b", h = "u", b = TRUE))
write.csv(data, "model_matrices.csv", row.names = FALSE, quote = FALSE)
data <- read.csv("model_matrices.csv", stringsAsFactors = TRUE)

variables <- c(
  "I(k == 2 & b)", "I(k == 2 | b & x > 5)", "I(x > 3 & x < 7)", "I(!b & k != 1)", "I(!k == 2)",
  "I(!x > 5 | b)", "I(b + (k == 2))", "I(b * x)", "(x > 5)", "I(-x^2)", "I(2^-z)", "I(x^0.5^2)",
  "I(2 * x %% 3)", "I(x %/% 2 * 3)", "I(-k %% 3)", "I(x - z - k)", "I(x / k / 2)", "I(x ** 2)",
  "I(k %in% c(1, 2))", "I(k %in% 2:5)", "I(!k %in% 1:2)", "I(g %in% c('a', 'c'))", "I(g == 'b')",
  "I('b' != g)", "I(k + 1 %in% 1:2)", "I(b == TRUE)", "I(b == F)", "I(k == '5')", "I(k == 5L)",
  "I(factor(k) == 2)", "factor(k)", "as.factor(k)", "factor(b)", "factor(x > 5)", "ordered(k)",
  "factor(k, levels = c(5, 1, 2))", "factor(g, c('c', 'b', 'z', 'a'))", "factor(g, ordered = TRUE)",
  "factor(k, levels = c(5, 1, 2), labels = c('hi', 'lo', 'lo'))", "factor(h, labels = c('z', 'a'))",
  "relevel(factor(k), '2')", "relevel(factor(k), ref = 3)", "relevel(g, ref = 'c')", "toupper(g)",
  "C(g, sum)", "C(g, helmert)", "C(g, poly)", "C(g, SAS)", "C(g, contr.sum)", "C(g, 'contr.sum')",
  "C(g, contr.sum(3))", "C(g, contr.helmert(3))", "C(g, contr.poly(3))", "C(g, contr.SAS(3))",
  "C(factor(k), contr.treatment(3))", "C(factor(k), contr.treatment(3, base = 3))",
  "C(factor(k), contr.treatment(3, 2))", "C(factor(k), base = 3)", "C(h, contr.helmert)",
  "C(g, contr.treatment, base = 2)", "C(g, contr.poly(3, scores = c(1, 2, 7)))",
  "as.numeric(b)", "as.numeric(factor(k))", "as.integer(x)", "as.logical(k - 1)",
  "ifelse(b, x, 0)", "ifelse(x > 5, 'hi', 'lo')", "ifelse(b, x > 5, FALSE)", "pmin(x, 5)",
  "pmax(x, k)", "log(x)", "log(x, 2)", "log(x, base = 3)", "sqrt(x)", "exp(z)", "abs(z)",
  "atan(z)", "asinh(z)", "ceiling(x)", "floor(x)", "trunc(3 * z)", "round(x)", "round(x, 1)",
  "sign(z)", "sin(pi * x)", "I(x - mean(x))", "I(x / sd(x))", "I(x > median(x))", "I(x / max(x))",
  "I(z - mean(z, na.rm = TRUE))", "I(x > quantile(x, 0.3))", "scale(x)", "scale(z)",
  "scale(x, scale = FALSE)", "scale(x, center = F)", "scale(x, 2, 4)", "poly(x, 2)",
  "poly(x, degree = 3)", "poly(x, 2, raw = TRUE)", "bs(x)", "bs(x, df = 4)", "bs(x, 3, degree = 2)",
  "bs(x, knots = c(6, 3), degree = 1)", "bs(x, df = 3, Boundary.knots = c(0, 10))", "ns(x, 2)",
  "ns(z, df = 3)", "ns(x, 5)", "ns(x, df = 1)", "splines::ns(x, knots = c(3, 6))", "cut(x, 3)",
  "cut(x, c(0, 4, Inf))", "cut(k, c(1, 2, 5), include.lowest = TRUE)",
  "cut(k, c(0, 2, 6), right = FALSE)"
)
written <- c(
  "1", ".", ". - g", ". - 1", "(. - k - z - b)^2", "b:x", "b - 1", "0 + b + g", "0 + x:g + h",
  "g:h", "0 + g:h", "g + g:h", "g/h", "g/x - 1", "h %in% g + g", "(g + b)/x", "g/(h + x)",
  "x:z + x:g", "g:x + h:x", "g:h + g:b", "g * h * b - g:h:b", "g * h - g", "(g + h + x)^2",
  "(g + h + b)^3", "x - 0", "0 + x + 1", "-1 + g", "x - (z - 1) - 1", "x + (g - 1)", "h + x:h:g",
  "x:g + z + h", "x + offset(log(k))", "x:x", "g:h + h:g + g + h", "0 + ordered(k)",
  "0 + ns(x, 3, intercept = TRUE)", "0 + bs(x, 4, intercept = TRUE)", "g + bs(x, 4, intercept = TRUE)"
)

plain <- c("x", "z", "g", "h", "b", "factor(k)")
grow <- function(depth) {
  if (depth == 0 || runif(1) < 0.15) return(if (runif(1) < 0.8) sample(plain, 1) else sample(variables, 1))
  operator <- sample(c("+", "*", ":", "/", "%in%", "-", "^"), 1, prob = c(8, 4, 5, 2, 1, 1, 1))
  if (operator == "^") return(sprintf("(%s + %s)^2", grow(depth - 1), grow(depth - 1)))
  sprintf(if (runif(1) < 0.3) "(%s %s %s)" else "%s %s %s", grow(depth - 1), operator, grow(depth - 1))
}
count <- as.integer(Sys.getenv("GENERATED", 300))
generated <- paste0(replicate(count, grow(sample(1:3, 1))), sample(c("", " - 1", " + 0"), count, TRUE, c(4, 1, 1)))

# Each column is stored as its product with fixed weights, which tells any two columns apart.
weights <- sin(seq_len(n))
numbers <- function(values) paste(signif(values, 10), collapse = ", ")
describe <- function(right) {
  frame <- model.frame(as.formula(paste("y ~", right)), data, drop.unused.levels = TRUE)
  columns <- model.matrix(attr(frame, "terms"), frame)
  if (ncol(columns) == 0 || ncol(columns) > 24) return(NULL)
  decomposition <- qr(columns)
  sprintf(
    '{"formula": "y ~ %s", "rank": %d, "rss": %s, "columns": [%s]}', right, decomposition$rank,
    numbers(sum(qr.resid(decomposition, frame$y)^2)), numbers(weights %*% columns)
  )
}
lines <- unlist(lapply(unique(c(variables, written, generated)), describe))
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "model_matrices.json")
