# The rules of twins.py.

from_index <- function(state) {
  recent <- mean(tail(state$data$index$index, 3))
  if (is.null(state$memory$first)) state$memory$first <- recent
  state$last_tac * (recent / state$memory$first)^0.1
}

from_status <- function(state) 0.1 * state$biomass * min(state$ssb / state$ssb_msy, 1)

at_an_f <- function(state) state$catch_at(state$f_msy * min(state$ssb / state$ssb_msy, 1))
