# Fits catch_at_age.cpp. Usage: Rscript catch_at_age.R FOLDER, where FOLDER holds the template and input.R.
# Prints lines of "name value ...". Times are CPU seconds; compiling is not timed.
suppressMessages(library(TMB))
setwd(commandArgs(trailingOnly = TRUE)[1])
if (!file.exists(dynlib("catch_at_age"))) invisible(compile("catch_at_age.cpp", "-O2", framework = "TMBad"))
dyn.load(dynlib("catch_at_age"))
input <- dget("input.R")
cpu <- function(work) sum(system.time(work, gcFirst = FALSE)[1:2])

until <- function(data, years) {
  data$log_catch <- data$log_catch[1:years]
  data$log_index <- data$log_index[1:years]
  data$catch_ages <- data$catch_ages[, 1:years]
  data$survey_ages <- data$survey_ages[, 1:years]
  data
}

# `scale` is nlminb's. NULL takes the root of the Hessian's diagonal at the start, as part of the search.
fit <- function(data, start, scale = 1) {
  taping <- cpu(model <- MakeADFun(data, start, DLL = "catch_at_age", silent = TRUE))
  control <- list(iter.max = 2000, eval.max = 4000)
  search <- cpu({
    if (is.null(scale)) scale <- sqrt(pmax(diag(model$he(model$par)), 1))
    found <- suppressWarnings(nlminb(model$par, model$fn, model$gr, scale = scale, control = control))
  })
  counts <- cbind(data$catch_ages, data$survey_ages)
  constant <- sum((counts * log(prop.table(counts, 2)))[counts > 0])
  last_ssb <- model$report(found$par)$ssb[length(data$log_catch)]
  list(model = model, par = found$par, row = c(search, taping, found$objective + constant, last_ssb))
}
show <- function(name, values) cat(name, sprintf("%.12g", values), "\n")

for (case in input$cases) {
  for (start in case$starts) {
    data <- until(case$data, length(start$log_f))
    show(paste0("cold_", length(start$log_f)), fit(data, start)$row)
    show(paste0("cold_", length(start$log_f), "_scaled"), fit(data, start, NULL)$row)
  }
  first <- fit(until(case$data, length(case$starts[[1]]$log_f)), case$starts[[1]])
  curvature <- split(sqrt(diag(first$model$he(first$par))), factor(names(first$par), unique(names(first$par))))
  for (scaled in c(FALSE, TRUE)) {
    last <- first
    for (years in (length(case$starts[[1]]$log_f) + 1):length(case$data$log_catch)) {
      start <- last$model$env$parList(last$par)
      start$log_f[years] <- start$log_f[years - 1] + diff(case$data$log_catch)[years - 1]
      start$deviations[years - 1] <- 0
      typical <- list(log_f = median(curvature$log_f), deviations = median(curvature$deviations))
      scale <- c(curvature$log_r0, curvature$curves, rep(typical$log_f, years), rep(typical$deviations, years - 1))
      last <- fit(until(case$data, years), start, if (scaled) scale else 1)
      show(if (scaled) "warm_scaled" else "warm", last$row)
    }
  }
}
