# Fits menhaden.cpp. Usage: Rscript menhaden.R FOLDER, where FOLDER holds the template and input.R.
# Prints lines of "name value ...". Times are CPU seconds; compiling is not timed.
suppressMessages(library(TMB))
setwd(commandArgs(trailingOnly = TRUE)[1])
if (!file.exists(dynlib("menhaden"))) invisible(compile("menhaden.cpp", "-O2", framework = "TMBad"))
dyn.load(dynlib("menhaden"))
input <- dget("input.R")
cpu <- function(work) sum(system.time(work, gcFirst = FALSE)[1:2])

taping <- cpu(model <- MakeADFun(input$data, input$start, DLL = "menhaden", silent = TRUE))
kind <- names(model$par)
by_kind <- function(values, otherwise) unname(ifelse(kind %in% names(values), values[kind], otherwise))
lower <- by_kind(c(harvest_rate = 0, log_selectivity = -12, added_variance = 0), -Inf)
upper <- by_kind(c(harvest_rate = 1, log_selectivity = 6, log_f = log(6)), Inf)

# The first phase shares the one tape. The second is scaled by the Hessian's diagonal, and uses L-BFGS-B:
# within these bounds nlminb is still 400 above the optimum after 3,000 steps.
search <- cpu({
  x <- model$par
  early <- kind %in% c("log_r0", "log_first", "log_f")
  whole <- function(part) replace(x, early, part)
  x[early] <- nlminb(x[early], function(p) model$fn(whole(p)), function(p) model$gr(whole(p))[early],
                     upper = upper[early], control = list(iter.max = 60))$par
  for (steps in c(100, 5000)) {
    scale <- ifelse(kind == "deviations", 10, sqrt(pmax(diag(model$he(x)), 1)))
    found <- optim(x, model$fn, model$gr, method = "L-BFGS-B", lower = lower, upper = upper,
                   control = list(parscale = 1 / scale, maxit = steps, lmm = 10))
    x <- found$par
  }
})
errors <- cpu({
  hessian <- model$he(found$par)
  held <- found$par <= lower + 1e-8 | found$par >= upper - 1e-8 | diag(hessian) < 0.05
  diag(hessian)[held] <- 1e12
  report <- sdreport(model, found$par, hessian.fixed = hessian, getReportCovariance = FALSE)
})
last <- max(which(names(report$value) == "ssb"))
cat("fit", sprintf("%.12g", c(search + errors, taping, found$value, report$value[last], report$sd[last])), "\n")
