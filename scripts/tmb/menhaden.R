# Fits menhaden.cpp. Usage: Rscript menhaden.R FOLDER, where FOLDER holds the template and input.R.
# Prints lines of "name value ...". Times are CPU seconds; compiling is not timed.
suppressMessages(library(TMB))
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "searches.R"))
setwd(commandArgs(trailingOnly = TRUE)[1])
if (!file.exists(dynlib("menhaden"))) invisible(compile("menhaden.cpp", "-O2", framework = "TMBad"))
dyn.load(dynlib("menhaden"))
input <- dget("input.R")

taping <- cpu(model <- MakeADFun(input$data, input$start, DLL = "menhaden", silent = TRUE))
kind <- names(model$par)
by_kind <- function(values, otherwise) unname(ifelse(kind %in% names(values), values[kind], otherwise))
lower <- by_kind(c(harvest_rate = 0, log_selectivity = -12, added_variance = 0), -Inf)
upper <- by_kind(c(harvest_rate = 1, log_selectivity = 6, log_f = log(6)), Inf)

# The phases share the one tape. L-BFGS-B, scaled by the Hessian's diagonal, comes near the optimum, and BFGS from the
# exact Hessian finishes. Alone, L-BFGS-B stops short, and within these bounds nlminb is 400 above after 3,000 steps.
search <- cpu({
  x <- model$par
  early <- kind %in% c("log_r0", "log_first", "log_f")
  whole <- function(part) replace(x, early, part)
  x[early] <- nlminb(x[early], function(p) model$fn(whole(p)), function(p) model$gr(whole(p))[early],
                     upper = upper[early], control = list(iter.max = 60))$par
  scale <- ifelse(kind == "deviations", 10, sqrt(pmax(diag(model$he(x)), 1)))
  model$par <- optim(x, model$fn, model$gr, method = "L-BFGS-B", lower = lower, upper = upper,
                     control = list(parscale = 1 / scale, maxit = 100, lmm = 10))$par
  found <- by_bfgs(model, positive_inverse(model$he(model$par), least = 1), lower = lower, upper = upper)
})
errors <- cpu({
  hessian <- model$he(found$theta)
  held <- found$theta <= lower + 1e-8 | found$theta >= upper - 1e-8 | diag(hessian) < 0.05
  diag(hessian)[held] <- 1e12
  report <- sdreport(model, found$theta, hessian.fixed = hessian, getReportCovariance = FALSE)
})
last <- max(which(names(report$value) == "ssb"))
show("fit", c(taping, search + errors, found$objective, report$value[last], report$sd[last]))
