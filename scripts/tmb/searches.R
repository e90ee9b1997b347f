# The optimisers that the drivers time, and how they report. `input$tolerance` is our own largest gradient.
cpu <- function(work) sum(system.time(work, gcFirst = FALSE)[1:2])
show <- function(name, values) cat(name, sprintf("%.12g", values), "\n")

options(matprod = "blas")  # without a search for NaN before each product

by_nlminb <- function(model, ..., lower = -Inf, upper = Inf) {
  control <- list(iter.max = 20000, eval.max = 40000)
  found <- suppressWarnings(nlminb(model$par, model$fn, model$gr, control = control, lower = lower, upper = upper))
  list(theta = found$par, objective = found$objective, gradients = found$evaluations[2])
}

# BFGS from an inverse Hessian, which it hands on improved. It stops where our own search does.
# It first measures the curvature along any columns of `probes`, by differences of the gradient.
# Updates are kept apart, as left %*% t(right), so that a step takes one product of a square matrix and a vector.
by_bfgs <- function(model, inverse, probes = NULL, lower = -Inf, upper = Inf) {
  theta <- model$par
  objective <- model$fn(theta)
  gradient <- drop(model$gr(theta))
  left <- right <- matrix(0, length(theta), 0)
  times <- function(vector) drop(inverse %*% vector + left %*% crossprod(right, vector))
  columns <- function(which) inverse[, which, drop = FALSE] + tcrossprod(left, right[which, , drop = FALSE])
  if (!is.null(probes)) {
    changes <- apply(probes, 2, function(probe) drop(model$gr(theta + probe)) - gradient)
    curvature <- crossprod(probes, changes)
    scaled <- probes %*% positive_inverse((curvature + t(curvature)) / 2)
    expected <- inverse %*% changes
    other <- (scaled %*% crossprod(changes, expected) + probes) / 2 - expected
    left <- cbind(scaled, other)
    right <- cbind(other, scaled)
  }
  newton <- times(gradient)
  for (gradients in 1:500 + ncol(left) / 2) {
    pressing <- (theta <= lower + 1e-12 & gradient > 0) | (theta >= upper - 1e-12 & gradient < 0)
    if (max(abs(gradient[!pressing])) < input$tolerance) break
    step <- within_bounds(-newton, columns, pressing, lower - theta, upper - theta)
    step <- step / max(1, abs(step))
    while (!isTRUE((tried <- model$fn(theta + step)) <= objective + 1e-4 * sum(step * gradient) + 1e-9)) step <- step / 2
    change <- drop(model$gr(theta + step)) - gradient
    theta <- theta + step
    objective <- tried
    gradient <- gradient + change
    expected <- times(change)
    newton <- newton + expected
    if ((curvature <- sum(step * change)) > 0) {
      scaled <- step / curvature
      other <- (scaled * sum(change * expected) + step) / 2 - expected
      left <- cbind(left, scaled, other)
      right <- cbind(right, other, scaled)
      newton <- newton + scaled * sum(other * gradient) + other * sum(scaled * gradient)
    }
  }
  list(theta = theta, objective = objective, gradients = gradients, inverse = inverse + tcrossprod(left, right))
}

# The best step that leaves the held parameters where they are, and takes any that would cross a bound only up to it.
# `columns` gives those of the inverse Hessian.
within_bounds <- function(unbounded, columns, held, least, most) {
  step <- unbounded
  target <- numeric(length(step))
  repeat {
    if (any(held)) {
      across <- columns(held)
      step <- unbounded + drop(across %*% solve(across[held, , drop = FALSE], (target - unbounded)[held]))
      step[held] <- target[held]
    }
    crossing <- !held & (step < least | step > most)
    if (!any(crossing)) return(step)
    target[crossing] <- pmin(pmax(step, least), most)[crossing]
    held <- held | crossing
  }
}

# The inverse of a symmetric matrix, with the signs of its eigenvalues dropped, and none below `least`.
positive_inverse <- function(symmetric, least = 0) {
  parts <- eigen(symmetric, symmetric = TRUE)
  tcrossprod(parts$vectors * rep(1 / sqrt(pmax(abs(parts$values), least)), each = nrow(symmetric)))
}

# R would otherwise compile these while they are being timed.
for (name in c("by_nlminb", "by_bfgs", "within_bounds", "positive_inverse")) assign(name, compiler::cmpfun(get(name)))
