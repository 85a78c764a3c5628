# TMB's Laplace approximation. Arguments: the source, the data as R code, and the file to write.
library(TMB)
arguments <- commandArgs(trailingOnly = TRUE)
folder <- dirname(arguments[3])
file.copy(arguments[1], folder)
setwd(folder)
compile("laplace.cpp", flags = "-O1", framework = "TMBad")
dyn.load(dynlib("laplace"))
cat("compiled after", proc.time()[["elapsed"]], "s\n")
data <- dget(arguments[2])
start <- list(
  hyper = c(log(data$gamma), -1.2, -3.4, -3.4, 0.4, -1), baseline = 0, log_first = data$initial_centre,
  trend_steps = numeric(data$knots - 1), white = matrix(0, data$regions, data$knots),
  weekday_free = numeric(6)
)
model <- MakeADFun(
  data, start, map = list(hyper = factor(c(NA, 1:5))),  # gamma is fixed.
  random = names(start)[-1], DLL = "laplace", silent = TRUE
)
cat("taped after", proc.time()[["elapsed"]], "s\n")
best <- nlminb(model$par, model$fn, model$gr, control = list(rel.tol = 1e-6))
root <- chol(solve(optimHess(best$par, model$fn, model$gr)))
hyper <- sweep(matrix(rnorm(5 * 4000), ncol = 5) %*% root, 2, best$par, "+")
write.csv(row.names = FALSE, file = arguments[3], data.frame(
  kappa = data$largest_kappa * plogis(hyper[, 1]),
  trend_sd = exp(hyper[, 2]), regional_sd = exp(hyper[, 3]),
  persistence = 1.85 * plogis(hyper[, 4]) - 0.9, overdispersion = exp(hyper[, 5])
))
