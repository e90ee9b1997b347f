# Fits catch_at_age.cpp. Usage: Rscript catch_at_age.R FOLDER, where FOLDER holds the template and input.R.
# Prints lines of "name value ...". Times are CPU seconds; compiling is not timed.
suppressMessages(library(TMB))
here <- dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE)))
source(file.path(here, "searches.R"))
source(file.path(here, "refits.R"))
setwd(commandArgs(trailingOnly = TRUE)[1])
if (!file.exists(dynlib("catch_at_age"))) invisible(compile("catch_at_age.cpp", "-O2", safebounds = FALSE, framework = "TMBad"))
dyn.load(dynlib("catch_at_age"))
input <- dget("input.R")

# A cold BFGS starts from the exact Hessian, as part of its search. No curvature is taken as less than a deviation's
# penalty gives, since a long first step can leave a selectivity curve stuck as a knife edge.
by_cold_bfgs <- function(model) by_bfgs(model, positive_inverse(model$he(model$par), least = 1 / model$env$data$sigma^2))
for (case in input$cold) {
  show("cold_bfgs", timed_fit("catch_at_age", case$data, case$start, by_cold_bfgs)$row)
  show("cold_nlminb", timed_fit("catch_at_age", case$data, case$start, by_nlminb)$row)
}
for (case in input$warm) refit_yearly("catch_at_age", case)
