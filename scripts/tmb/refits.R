# Yearly refits of a catch-at-age template, whose `log_f` and `deviations` gain one element a year. Needs searches.R.

# The row of one fit: seconds of taping and of search, the objective, the gradients taken, and the last SSB.
timed_fit <- function(name, data, start, search) {
  taping <- cpu(model <- MakeADFun(data, start, DLL = name, silent = TRUE))
  seconds <- cpu(found <- search(model))
  found$row <- c(taping, seconds, found$objective, found$gradients, tail(model$report(found$theta)$ssb, 1))
  found$parameters <- model$env$parList(found$theta)
  found
}

# BFGS from last year's inverse Hessian. The rows of the new F and deviation are filled by differences. A penalty on the
# sum of the deviations no longer holds the old ones' sum, so the curvature along that is measured too.
by_kept_bfgs <- compiler::cmpfun(function(model, last_inverse, lower, upper) {
  kind <- names(model$par)
  n <- length(kind)
  new <- c(max(which(kind == "log_f")), max(which(kind == "deviations")))
  inverse <- matrix(0, n, n)
  inverse[-new, -new] <- last_inverse
  probes <- matrix(0, n, 2)
  probes[cbind(new, 1:2)] <- 1
  if (!is.null(model$env$data$sum_to_zero)) {
    along_sum <- inverse %*% (kind == "deviations")
    probes <- cbind(probes, along_sum / max(abs(along_sum)))
  }
  by_bfgs(model, inverse, 1e-6 * probes, lower, upper)
})

# `case$data` has each year's data, and `case$first` the optimum of the first. The Hessian there is not timed.
# `bounds` holds the lower and upper bound of any parameter vector that has them.
refit_yearly <- function(name, case, bounds = list()) {
  bound <- function(start, side, otherwise) {
    rep(vapply(names(start), function(kind) c(bounds[[kind]][side], otherwise)[1], 0, USE.NAMES = FALSE), lengths(start))
  }
  model <- MakeADFun(case$data[[1]], case$first, DLL = name, silent = TRUE)
  first <- list(parameters = case$first, inverse = positive_inverse(model$he(model$par)))
  for (peer in c("bfgs", if (isTRUE(case$with_nlminb == 1)) "nlminb")) {
    search <- list(bfgs = by_kept_bfgs, nlminb = by_nlminb)[[peer]]
    last <- first
    for (data in case$data[-1]) {
      start <- last$parameters
      start$log_f <- c(start$log_f, tail(start$log_f, 1) + diff(tail(data$log_catch, 2)))
      start$deviations <- c(start$deviations, 0)
      lower <- bound(start, 1, -Inf)
      upper <- bound(start, 2, Inf)
      last <- timed_fit(name, data, start, function(model) search(model, last$inverse, lower = lower, upper = upper))
      show(paste0("warm_", peer), last$row)
    }
  }
}
