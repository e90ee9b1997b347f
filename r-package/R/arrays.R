# The variables of a cube or a fit, as labelled arrays.

mse_variables <- function(result) {
  file <- open_result(result)
  on.exit(ncdf4::nc_close(file))
  about <- function(variable) {
    data.frame(
      name = variable$name,
      dimensions = toString(vapply(dimensions_of(variable), `[[`, "", "name")),
      units = as_utf8(variable$units),
      meaning = as_utf8(variable$longname)
    )
  }
  do.call(rbind, lapply(unname(file$var), about))
}

mse_array <- function(result, variable, ...) {
  file <- open_result(result)
  on.exit(ncdf4::nc_close(file))
  read_array(file, variable, list(...))
}

# From within its folder, since the NetCDF library for Windows misreads folders whose names are not ASCII.
open_result <- function(result) {
  if (!is.character(result) || length(result) != 1 || !utils::file_test("-f", result)) {
    stop(toString(result), ": no such file; expected a file written by mse_run or mse_fit", call. = FALSE)
  }
  folder <- setwd(dirname(result))
  on.exit(setwd(folder))
  utils::capture.output(file <- ncdf4::nc_open(basename(result), return_on_error = TRUE))
  if (isTRUE(file$error)) {
    stop(result, ": found another kind of file; expected a file written by mse_run or mse_fit", call. = FALSE)
  }
  file
}

read_array <- function(file, name, chosen = list()) {
  variable <- file$var[[names(file$var)[[positions(name, names(file$var), "variable")]]]]
  dimensions <- dimensions_of(variable)
  labels <- lapply(dimensions, function(dimension) as_utf8(as_text(as.vector(dimension$vals))))
  names(labels) <- vapply(dimensions, `[[`, "", "name")
  if (length(chosen) > 0) positions(if (is.null(names(chosen))) "" else names(chosen), names(labels), "dimension")
  wanted <- lapply(labels, seq_along)
  for (along in names(chosen)) wanted[[along]] <- positions(as_text(chosen[[along]]), labels[[along]], along)
  values <- read_span(file, variable, wanted)
  if (length(wanted) > 0) dimnames(values) <- Map(`[`, labels, wanted)
  values
}

# Only the stretch of each dimension that holds the wanted positions is read. NetCDF lists dimensions the other way.
read_span <- function(file, variable, wanted) {
  first <- vapply(wanted, min, 0)
  count <- vapply(wanted, max, 0) - first + 1
  is_text <- variable$prec == "char"
  values <- ncdf4::ncvar_get(
    file, variable,
    start = if (variable$ndims > 0) c(if (is_text) 1, rev(first)) else NA,
    count = if (variable$ndims > 0) c(if (is_text) -1, rev(count)) else NA,
    collapse_degen = FALSE, raw_datavals = TRUE
  )
  if (is.character(values)) values <- as_utf8(values) else values[is.nan(values)] <- NA
  if (length(wanted) == 0) return(as.vector(values))
  values <- aperm(array(values, unname(rev(count))))
  do.call(`[`, c(list(values), unname(Map(function(at, first) at - first + 1, wanted, first)), drop = FALSE))
}

dimensions_of <- function(variable) {
  dimensions <- variable$dim[seq_len(variable$ndims)]
  rev(if (variable$prec == "char") dimensions[-1] else dimensions)
}

positions <- function(asked, known, what) {
  found <- match(asked, known)
  if (anyNA(found) || length(found) == 0) {
    listed <- toString(known, width = 400)
    stop("unknown ", what, " '", asked[is.na(found)][1], "'; expected one of: ", listed, call. = FALSE)
  }
  found
}

as_utf8 <- function(text) {
  Encoding(text) <- "UTF-8"
  text
}
