# Fits sam.cpp. Usage: Rscript sam.R FOLDER, where FOLDER holds the template and input.R.
# Prints lines of "name value ...". Times are CPU seconds; compiling is not timed.
suppressMessages(library(TMB))
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "searches.R"))
setwd(commandArgs(trailingOnly = TRUE)[1])
if (!file.exists(dynlib("sam"))) invisible(compile("sam.cpp", "-O2", safebounds = FALSE, framework = "TMBad"))
dyn.load(dynlib("sam"))
nan <- NaN
input <- dget("input.R")

# With `intern` the Laplace approximation is itself on the tape, which halves the cost of a gradient but hides the states.
taped <- function(data, theta, states, intern = TRUE) {
  MakeADFun(data, list(theta = theta, states = states), random = "states", intern = intern, DLL = "sam", silent = TRUE)
}
mode_of <- function(data, theta, states) {
  model <- taped(data, theta, states, intern = FALSE)
  model$fn(theta)
  model$env$parList(par = model$env$last.par)$states
}

for (case in c(input$cold, input$at_ours)) {
  show("fit_objective_at_ours", taped(case$data, case$ours, case$states, intern = FALSE)$fn(case$ours))
}

# A cold fit with standard errors.
for (case in input$cold) {
  taping <- cpu(model <- taped(case$data, case$theta, case$states))
  search <- cpu(found <- by_nlminb(model))
  errors <- cpu({
    hessian <- optimHess(found$theta, model$fn, model$gr)
    with_states <- taped(case$data, found$theta, case$states, intern = FALSE)
    with_states$fn(found$theta)
    report <- sdreport(with_states, found$theta, hessian, getReportCovariance = FALSE)
  })
  show("cold", c(taping, search, errors, found$objective, found$gradients))
  show("fit_theta", found$theta)
  show("fit_theta_se", sqrt(diag(report$cov.fixed)))
  show("fit_logs", report$value)
  show("fit_logs_se", report$sd)
}

# Each case is one replicate's data, year after year. Not timed: its first fit, that fit's Hessian, and reading states.
for (case in input$warm) {
  model <- taped(case$data[[1]], case$theta, case$states)
  first <- by_nlminb(model)
  first$states <- mode_of(case$data[[1]], first$theta, case$states)
  first$inverse <- solve(optimHess(first$theta, model$fn, model$gr))
  for (name in c("nlminb", "bfgs")) {
    last <- first
    for (data in case$data[-1]) {
      states <- last$states[, pmin(seq_len(ncol(data$m)), ncol(last$states))]
      taping <- cpu(model <- taped(data, last$theta, states))
      search <- cpu(last <- get(paste0("by_", name))(model, last$inverse))
      last$states <- mode_of(data, last$theta, states)
      show(paste0("warm_", name), c(taping, search, last$objective, last$gradients, last$states[1, ncol(states)]))
    }
  }
}
