# Fits production.cpp. Usage: Rscript production.R FOLDER, where FOLDER holds the template and input.R.
# Prints lines of "name value ...". Times are CPU seconds; compiling is not timed.
suppressMessages(library(TMB))
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "searches.R"))
setwd(commandArgs(trailingOnly = TRUE)[1])
if (!file.exists(dynlib("production"))) invisible(compile("production.cpp", "-O2", safebounds = FALSE, framework = "TMBad"))
dyn.load(dynlib("production"))
input <- dget("input.R")

# With `intern` the Laplace approximation is itself on the tape, which is much faster but hides the states.
taped <- function(data, theta, states, intern = TRUE) {
  MakeADFun(data, list(theta = theta, states = states), random = "states", intern = intern, DLL = "production", silent = TRUE)
}
mode_of <- function(data, theta, states) {
  model <- taped(data, theta, states, intern = FALSE)
  model$fn(theta)
  model$env$parList(par = model$env$last.par)$states
}
until <- function(data, years) modifyList(data, list(taken = data$taken[1:years], log_index = data$log_index[1:years]))

# Each case is one replicate: a cold fit with standard errors to its first years, and then a refit for each year more.
for (case in input$cases) {
  data <- until(case$data, input$first_years)
  taping <- cpu(model <- taped(data, case$theta, case$states))
  search <- cpu(first <- by_nlminb(model))
  errors <- cpu({
    hessian <- optimHess(first$theta, model$fn, model$gr)
    with_states <- taped(data, first$theta, case$states, intern = FALSE)
    with_states$fn(first$theta)
    report <- sdreport(with_states, first$theta, hessian, getReportCovariance = FALSE)
  })
  show("cold", c(taping, search, errors, first$objective))
  show("fit_log_se", sqrt(report$diag.cov.random))
  first$states <- report$par.random
  first$inverse <- solve(hessian)
  for (name in c("nlminb", "bfgs")) {
    last <- first
    for (years in seq(input$first_years + 1, length(case$data$taken))) {
      data <- until(case$data, years)
      states <- last$states[c(1:years, years)]
      taping <- cpu(model <- taped(data, last$theta, states))
      search <- cpu(last <- get(paste0("by_", name))(model, last$inverse))
      last$states <- mode_of(data, last$theta, states)
      show(paste0("warm_", name), c(taping, search, last$objective, last$gradients, last$states[years]))
    }
  }
}
