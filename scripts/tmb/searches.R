# The optimisers that the drivers time, and how they report. `input$tolerance` is our own largest gradient.
cpu <- function(work) sum(system.time(work, gcFirst = FALSE)[1:2])
show <- function(name, values) cat(name, sprintf("%.12g", values), "\n")

by_nlminb <- function(model, ...) {
  control <- list(iter.max = 2000, eval.max = 4000)
  found <- suppressWarnings(nlminb(model$par, model$fn, model$gr, control = control))
  list(theta = found$par, objective = found$objective, gradients = found$evaluations[2])
}

# BFGS from an inverse Hessian, which it hands on improved. It stops where our own search does.
by_bfgs <- function(model, inverse) {
  theta <- model$par
  objective <- model$fn(theta)
  gradient <- drop(model$gr(theta))
  for (gradients in 1:500) {
    if (max(abs(gradient)) < input$tolerance) break
    step <- -drop(inverse %*% gradient)
    step <- step / max(1, abs(step))
    while (!isTRUE((tried <- model$fn(theta + step)) <= objective + 1e-4 * sum(step * gradient) + 1e-9)) step <- step / 2
    change <- drop(model$gr(theta + step)) - gradient
    theta <- theta + step
    objective <- tried
    gradient <- gradient + change
    if ((curvature <- sum(step * change)) > 0) {
      projection <- diag(length(theta)) - outer(step, change) / curvature
      inverse <- projection %*% inverse %*% t(projection) + outer(step, step) / curvature
    }
  }
  list(theta = theta, objective = objective, gradients = gradients, inverse = inverse)
}
