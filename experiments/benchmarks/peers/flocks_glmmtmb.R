# Time glmmTMB on the model that it shares with MP/1: a negative binomial with offset log(age).
# Usage: Rscript flocks_glmmtmb.R SURVEY.csv   (columns: flock, sex, dogs, age, cysts)
suppressWarnings(suppressMessages(library(glmmTMB)))
sheep <- read.csv(commandArgs(TRUE)[1])
model <- cysts ~ sex + dogs + offset(log(age)) + (1 | flock)
times <- replicate(5, system.time(glmmTMB(model, sheep, family = nbinom2))[["elapsed"]])
cat(sprintf('{"seconds": %.3f}\n', median(times)))
