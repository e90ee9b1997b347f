# How R's values are written for the command.

as_toml <- fisherymse:::as_toml
stopifnot(
  as_toml(1e5) == "100000",
  as_toml(0.1) == "0.1",
  as.double(as_toml(1 / 3)) == 1 / 3,
  as_toml(c(1, NA, Inf)) == "[1, nan, inf]",
  as_toml(list(1L)) == "[1]",
  as_toml(FALSE) == "false",
  as_toml(matrix(1:4, 2)) == "[[1, 3], [2, 4]]",
  as_toml(c("2024" = 5)) == '{"2024" = 5}',
  as_toml(list(table = 'a\\"b.csv')) == '{"table" = "a\\\\\\"b.csv"}',
  identical(
    fisherymse:::as_arguments(list("a", leave_out = TRUE, x = FALSE, y = NULL, oms = c("a", "b"), p = list("c", -1))),
    c("a", "--leave-out", "--oms=a,b", "--p=c", "--p=-1")
  )
)

options(fisherymse.command = "no-such-program")
stopifnot(grepl("install the Python package", tryCatch(fisherymse::mse_command("init"), error = conditionMessage)))
