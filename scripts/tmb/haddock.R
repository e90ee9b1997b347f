# Fits haddock.cpp. Usage: Rscript haddock.R FOLDER, where FOLDER holds the template and input.R.
# Prints lines of "name value ...". Times are CPU seconds; compiling is not timed.
suppressMessages(library(TMB))
here <- dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE)))
source(file.path(here, "searches.R"))
source(file.path(here, "refits.R"))
setwd(commandArgs(trailingOnly = TRUE)[1])
if (!file.exists(dynlib("haddock"))) invisible(compile("haddock.cpp", "-O2", safebounds = FALSE, framework = "TMBad"))
dyn.load(dynlib("haddock"))
input <- dget("input.R")

for (case in input$warm) refit_yearly("haddock", case, list(log_selectivity = log(c(1e-4, 1))))
