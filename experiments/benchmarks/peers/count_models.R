# Fit the six models of a survey that R has too, with standard errors, and print their maxima.
# Usage: Rscript count_models.R SURVEY.csv   (columns: age, count). Needs MASS and pscl.
suppressMessages({ library(MASS); library(pscl) })
survey <- setNames(read.csv(commandArgs(TRUE)[1])[1:2], c("age", "count"))
fits <- list(
  "P/1" = glm(count ~ offset(log(age)), poisson, survey),
  "MP/1" = glm.nb(count ~ offset(log(age)), survey),
  "NB" = glm.nb(count ~ 1, survey),
  "NB-age" = glm.nb(count ~ age, survey),
  "ZINB-age" = zeroinfl(count ~ age, survey, dist = "negbin"),
  "hurdle-age" = hurdle(count ~ age, survey, dist = "negbin")
)
invisible(lapply(fits, summary))
cat("{", paste(sprintf('"%s": %.4f', names(fits), sapply(fits, logLik)), collapse = ", "), "}\n")
