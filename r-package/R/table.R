# The decision table as a data frame.

text_columns <- c(
  "om", "procedure", "metric", "region", "units", "baseline", "objective", "verdict", "dominated_by",
  "decided_by_years", "metric_title"
)

mse_table <- function(result, baseline = NULL, metrics = NULL) {
  file <- tempfile(fileext = ".csv")
  on.exit(unlink(file))
  if (!is.null(metrics)) metrics <- path.expand(metrics)
  mse_command("table", path.expand(result), output = file, baseline = baseline, metrics = metrics)
  lines <- sub("^\ufeff", "", readLines(file, encoding = "UTF-8"))
  table <- utils::read.csv(text = lines, colClasses = "character", na.strings = "", encoding = "UTF-8")
  table[] <- Map(as_column, table, names(table) %in% text_columns)
  table
}

# For the sake of spreadsheets, a name that starts like a formula has an apostrophe before it.
as_column <- function(cells, is_text) {
  if (is_text) return(sub("^'(\\s*[-=+@])", "\\1", cells))
  if (all(is.na(cells))) as.double(cells) else utils::type.convert(cells, as.is = TRUE)
}
