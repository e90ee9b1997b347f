# Fits state_space.cpp. Usage: Rscript state_space.R FOLDER REPEATS, where FOLDER holds the template and the data.
# Prints lines of "result name value ...". Times are the least CPU seconds over the repeats; compiling is not timed.
suppressMessages(library(TMB))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
if (!file.exists(dynlib("state_space"))) invisible(compile("state_space.cpp", "-O2", framework = "TMBad"))
dyn.load(dynlib("state_space"))

by_age <- function(name) t(as.matrix(read.csv(paste0(name, ".csv"), header = FALSE)))
yearly <- read.csv("yearly.csv")
surveyed <- which(!is.na(yearly$index))
data <- list(
  catch_weight = by_age("catch_weight"), ssb_weight = by_age("ssb_weight"), eggs = by_age("eggs"),
  logits = by_age("logits"), logit_group = c(0, 1, rep(2, 6), 1), log_index = log(yearly$index[surveyed]),
  index_year = surveyed - 1, log_lower = log(yearly$lower), log_upper = log(yearly$upper),
  log_middle = log((yearly$lower + yearly$upper) / 2), m = yearly$m[1], catch_sd = 0.01
)
# The same starting parameters and states as the other side has.
p <- scan("start.csv", quiet = TRUE)
states <- by_age("states")
start <- list(
  log_q = p[1], log_sd_f = p[2], log_sd_recruits = p[3], log_sd_survival = p[4], log_sd_logits = p[5:7],
  log_sd_index = p[8], log_alpha = p[9], log_beta = p[10], logit_selectivity = p[11:14],
  log_n = states[-nrow(states), ], log_f = states[nrow(states), ]
)

phase <- function(start, censored, tolerance) {
  model <- MakeADFun(c(data, censored = censored), start, random = c("log_n", "log_f"), DLL = "state_space", silent = TRUE)
  control <- list(iter.max = 1000, eval.max = 2000, rel.tol = tolerance)
  list(model = model, optimum = suppressWarnings(nlminb(model$par, model$fn, model$gr, control = control)))
}
cpu <- function(work) sum(system.time(work)[1:2])

times <- replicate(as.integer(arguments[2]), {
  fitting <- cpu({
    rough <- phase(start, 0, 1e-5)  # only a start for the censored fit, so it need not be exact
    fit <<- phase(rough$model$env$parList(par = rough$model$env$last.par.best), 1, 1e-10)
  })
  c(fitting, cpu(report <<- sdreport(fit$model)))
})
show <- function(name, values) cat("result", name, sprintf("%.12g", values), "\n")
show("fit_seconds", min(times[1, ]))
show("se_seconds", min(times[2, ]))
show("objective", fit$optimum$objective)
show("max_gradient", max(abs(report$gradient.fixed)))
show("log_ssb", report$value)
show("log_ssb_se", report$sd)
