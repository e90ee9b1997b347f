# Calling the `mse` command.

mse_run <- function(scenario, output, ..., set = list()) {
  mse_command("run", path.expand(scenario), output = path.expand(output), ..., set = set)
  invisible(output)
}

mse_fit <- function(scenario, output, ..., set = list()) {
  mse_command("fit", path.expand(scenario), output = path.expand(output), ..., set = set)
  invisible(output)
}

mse_import <- function(path, output, ...) {
  mse_command("import", path.expand(path), output = path.expand(output), ...)
  invisible(output)
}

mse_command <- function(..., set = list()) {
  program <- find_program()
  printed <- tempfile()
  said <- tempfile()
  on.exit(unlink(c(printed, said)))
  arguments <- c(program[-1], as_arguments(list(...)), as_changes(set))
  status <- with_variables(system2(program[[1]], shQuote(enc2native(arguments)), stdout = printed, stderr = said))
  lines <- readLines(printed, encoding = "UTF-8", warn = FALSE)
  writeLines(lines)
  pass_on(readLines(said, encoding = "UTF-8", warn = FALSE), status)
  invisible(lines)
}

find_program <- function() {
  program <- getOption("fisherymse.command", "mse")
  program[[1]] <- path.expand(program[[1]])
  if (!nzchar(Sys.which(program[[1]]))) {
    stop(
      "found no program '", program[[1]], "'; install the Python package fishery-mse, and put `mse` on the PATH or ",
      "its path in options(fisherymse.command = )",
      call. = FALSE
    )
  }
  program
}

# Rules in R are run by this R, with its libraries.
with_variables <- function(code) {
  variables <- c(
    MSE_RSCRIPT = Sys.getenv("MSE_RSCRIPT", file.path(R.home("bin"), "Rscript")),
    R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep),
    R_TESTS = "",
    PYTHONIOENCODING = "utf-8"
  )
  before <- Sys.getenv(names(variables), unset = NA)
  on.exit({
    Sys.unsetenv(names(before))
    if (!all(is.na(before))) do.call(Sys.setenv, as.list(before[!is.na(before)]))
  })
  do.call(Sys.setenv, as.list(variables))
  code
}

# Status 1 without an error is a result that falls short, such as a fit that did not converge.
pass_on <- function(lines, status) {
  first_error <- c(grep("^([Ee]rror: |interrupted|Traceback)", lines), length(lines) + 1)[[1]]
  for (line in lines[seq_len(first_error - 1)]) {
    if (startsWith(line, "warning: ")) warning(sub("^warning: ", "", line), call. = FALSE) else message(line)
  }
  if (status == 0) return(invisible())
  if (first_error <= length(lines)) {
    stop(sub("^[Ee]rror: ", "", paste(lines[first_error:length(lines)], collapse = "\n")), call. = FALSE)
  }
  if (status != 1) stop("mse ended with status ", status, call. = FALSE)
  warning("mse ended with status 1: its result falls short, as its output says", call. = FALSE)
}

as_arguments <- function(given) {
  labels <- if (is.null(names(given))) character(length(given)) else names(given)
  as.character(unlist(Map(as_argument, labels, given)))
}

as_argument <- function(name, value) {
  flag <- paste0("--", gsub("[_.]", "-", name))
  if (is.null(value) || isFALSE(value)) return(NULL)
  if (!nzchar(name)) return(as_text(value))
  if (isTRUE(value)) return(flag)
  repeated <- if (is.list(value)) value else list(value)
  vapply(repeated, function(one) paste0(flag, "=", paste(as_text(one), collapse = ",")), "")
}

as_changes <- function(set) {
  if (length(set) == 0) return(NULL)
  if (is.null(names(set)) || !all(nzchar(names(set)))) {
    stop("set: found a value without a name, expected a list such as list(recruitment.sigma = 0.5)", call. = FALSE)
  }
  paste0("--set=", names(set), "=", vapply(set, as_toml, ""))
}

# With as many digits as it takes to give the same number back.
as_text <- function(value) {
  if (!is.numeric(value)) return(as.character(value))
  value <- as.double(value)
  value[is.na(value)] <- NaN
  short <- sprintf("%.15g", value)
  tolower(ifelse(is.nan(value) | as.double(short) == value, short, sprintf("%.17g", value)))
}

as_toml <- function(value) {
  if (is.matrix(value)) value <- lapply(seq_len(nrow(value)), function(i) as.list(unname(value[i, ])))
  if (is.factor(value)) value <- as.character(value)
  if (is.null(value) || !(is.list(value) || is.atomic(value))) {
    stop("set: found a ", class(value)[[1]], ", expected numbers, text, TRUE, FALSE or a list of them", call. = FALSE)
  }
  if (is.list(value) || length(value) != 1 || !is.null(names(value))) {
    items <- vapply(value, as_toml, "")
    if (is.null(names(value))) return(paste0("[", toString(items), "]"))
    return(paste0("{", toString(paste(quoted(names(value)), "=", items)), "}"))
  }
  if (is.na(value)) "nan" else if (is.character(value)) quoted(value) else tolower(as_text(value))
}

quoted <- function(text) {
  paste0('"', gsub("\n", "\\n", gsub('(["\\\\])', "\\\\\\1", text), fixed = TRUE), '"')
}
