# Writes the RDS, Stata, SPSS and SAS files in this folder. It needs the package haven.
library(haven)
y <- c(2.9, 2.4, 4.8, 4.1, 6.9, 6.0, 8.8)
arm <- factor(c("placebo", "élevé", "low", "placebo", "élevé", "low", NA), c("placebo", "none", "low", "élevé"))
frame <- data.frame(
  y, arm, grade = factor(arm, ordered = TRUE), n = c(1L, 5L, NA, 2L, 9L, 4L, 3L),
  b = c(TRUE, FALSE, NA, TRUE, TRUE, FALSE, FALSE), word = c("a", "b", "a", NA, "b", "a", "b"),
  day = as.Date("2020-01-01") + c(0, 1, 0, 1, 0, 1, 0), row.names = letters[1:7]
)
labels <- c(placebo = 1, low = 2, "élevé" = 5)
coded <- data.frame(y, dead = labelled(c(0, 1, 1, 0, 1, 0, 1), c(alive = 0, dead = 1)))
coded$age <- labelled(c(30, 41, 99, 52, 38, 47, 61), c(refused = 99))
coded$arm <- labelled_spss(c(1, 5, 2, 1, 5, 2, -9), c(labels, refused = -9), na_values = -9)
frame$coded <- coded$arm
frame$scaled <- scale(y^2)
saveRDS(frame, "made.rds")
save(frame, file = "made.RData", compress = "xz")
write_sav(coded, "made.sav")
coded$arm <- labelled(c(1, 5, 2, 1, 5, 2, tagged_na("a")), c(labels, refused = tagged_na("a")))
write_dta(coded, "made.dta")
set <- data.frame(y, named = factor(c("a", "b", "c", "a", "b", "c", "a")))
set$matrix <- set$own <- set$named
contrasts(set$named) <- "contr.sum"
contrasts(set$matrix) <- contr.helmert(3)
contrasts(set$own) <- cbind(rise = c(-1, 0, 1), bend = c(1, -2, 1))
set$gap <- ifelse(set$named == "b", NA, 1:7)
set$sex <- labelled(c("m", "f", "f", "m", "m", "f", "m"), c(male = "m", female = "f"))
saveRDS(set, "attributes.rds")
write_xpt(frame[c("y", "n")], "made.xpt")
write_sas(frame[c("y", "n")], "made.sas7bdat")
