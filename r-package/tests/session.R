# A user's session, from a scenario to a Slick file. It needs the `mse` command.

library(fisherymse)
if (!nzchar(Sys.which("mse"))) {
  message("Skipped: mse is not on the PATH.")
  quit()
}
failure <- function(code) tryCatch(code, error = conditionMessage)
warnings_of <- function(code) {
  found <- character()
  withCallingHandlers(code, warning = function(warning) {
    found <<- c(found, conditionMessage(warning))
    invokeRestart("muffleWarning")
  })
  found
}
near <- function(a, b) isTRUE(all.equal(as.vector(a), as.vector(b), tolerance = 1e-12))

odd <- if (l10n_info()[["UTF-8"]]) "-p\u00eache" else "-peche"
folder <- file.path(tempfile(), paste("it's", odd))
dir.create(folder, recursive = TRUE)
scenario <- file.path(folder, "mse.toml")
writeLines(con = scenario, useBytes = TRUE, enc2utf8(c(
  'format = 1
  title = "Two regions"
  run = { replicates = 3, future_years = 4 }
  population = { years = [2001, 2010], ages = [1, 4], natural_mortality = 0.3, weight = [1, 2, 3, 4], maturity = 1 }
  areas = { n = { stock = "N", region = "north" }, s = { stock = "S", region = "south" } }
  recruitment = { r0 = [1000, 400], steepness = 0.7, sigma = 0.4 }
  fleets.trawl = { areas = ["n"], selectivity = [0.1, 0.5, 1, 1], history_f = 0.1 }
  fleets.net = { areas = ["n"], selectivity = [0, 1, 1, 1], history_f = 0.1 }
  fleets.line = { areas = ["s"], selectivity = [0, 0.2, 0.7, 1], history_f = 0.3 }
  om_grid.m = { usual = {}, high = { title = "High M", weight = 3, population.natural_mortality = 0.4 } }
  om_grid.h = { h7 = {}, h9 = { recruitment.steepness = 0.9 } }
  procedures.NA = { title = "At FMSY", estimator = "perfect", rule = "constant_f" }',
  sprintf('procedures."%s" = { estimator = "perfect", rule = { type = "r", function = "rules.R:rule" } }', odd)
)))
writeLines(con = file.path(folder, "rules.R"), '
  rule <- function(state, share) {
    if (state$replicate == 4) stop("no survey")
    state$catch_at(share * state$f_msy)
  }')
changes <- setNames(list(list(share = 1 / 3)), sprintf('procedures."%s".rule.settings', odd))

# Runs
cube <- mse_run(scenario, file.path(folder, "out.nc"), replicates = 4, seed = 1e5, jobs = 1, set = changes)
stopifnot(
  grepl("unknown key 'sigm'", failure(mse_run(scenario, cube, set = list(recruitment.sigm = 1)))),
  grepl("--replicats", failure(mse_run(scenario, cube, replicats = 1))),
  !nzchar(Sys.getenv("MSE_RSCRIPT"))
)

# Arrays
oms <- c("usual_h7", "usual_h9", "high_h7", "high_h9")
ssb <- mse_array(cube, "ssb")
f <- mse_array(cube, "f", procedure = odd, fleet = "line")
stopifnot(
  identical(
    dimnames(ssb),
    list(om = oms, procedure = c("NA", odd), replicate = paste(0:3), year = paste(2011:2014), area = c("n", "s"))
  ),
  identical(mse_array(cube, "ssb", year = c(2014, 2012), replicate = 2), ssb[, , "2", c(4, 2), , drop = FALSE]),
  isTRUE(all.equal(f[, 1, , "2012", 1], mse_array(cube, "f_msy")[, , "south"] / 3, tolerance = 1e-6)),
  identical(as.vector(mse_array(cube, "fleet_region")), c("north", "north", "south")),
  all(mse_array(cube, "fit_status") == -1),
  mse_variables(cube)$dimensions[mse_variables(cube)$name == "message"] == "om, procedure, replicate",
  grepl("unknown variable 'ss'", failure(mse_array(cube, "ss"))),
  grepl("unknown year '1999'", failure(mse_array(cube, "ssb", year = 1999))),
  grepl("unknown dimension 'fleet'", failure(mse_array(cube, "ssb", fleet = "net"))),
  grepl("another kind of file", failure(mse_array(scenario, "ssb")))
)

# The decision table
table <- mse_table(cube, baseline = "NA", metrics = c("kobe_green", "lowest_ssb", "median_f"))
cells <- function(name) t(matrix(table$value[table$metric == name & is.na(table$region) & table$om %in% oms], 2))
stopifnot(
  identical(unique(table$procedure), c("NA", odd)),
  identical(unique(table$baseline), "NA"),
  near(cells("mean_catch"), apply(rowSums(mse_array(cube, "catch"), dims = 4), c("om", "procedure"), mean))
)

# Slick
file <- file.path(folder, "out.slick")
stopifnot(any(grepl("counts operating models equally", warnings_of(mse_slick(cube, file)))))
slick <- attributes(readRDS(file))
part <- function(name) attributes(slick[[name]])
mean_of <- function(values) apply(values, 2:3, mean)
series <- part("Timeseries")$Value
kobe <- part("Kobe")$Value
stopifnot(
  isS4(slick$Kobe), identical(slick$class, structure("Slick", package = "Slick")), slick$Title == "Two regions",
  setequal(names(part("Spider")), c("Code", "Label", "Description", "Value", "Preset", "Misc", "class")),
  identical(part("MPs")$Label, c("At FMSY", odd)),
  identical(as.list(part("OMs")$Design), list(m = rep(c("usual", "high"), each = 2), h = rep(c("h7", "h9"), 2))),
  identical(part("OMs")$Factors$Description, c("usual", "High M", "h7", "h9")),
  identical(dim(series), c(4L, 4L, 2L, 3L, 14L)),
  part("Timeseries")$Time == 2001:2014, part("Timeseries")$TimeNow == 2010,
  near(series[2, 3, 2, 1, ], c(rowSums(mse_array(cube, "history_ssb")[3, 2, , ]), rowSums(ssb[3, 2, 2, , ]))),
  all(kobe[, , 1, 2, ] == 1),
  near(apply(series[, , , 3, 11:14], 2:3, median), cells("median_f")),
  near(mean_of(kobe[, , , 1, ] > 1 & kobe[, , , 2, ] <= 1), cells("kobe_green")),
  near(mean_of(part("Boxplot")$Value[, , , 1]), cells("mean_catch")),
  near(mean_of(part("Boxplot")$Value[, , , 2]), cells("depletion")),
  near(mean_of(part("Boxplot")$Value[, , , 3]), cells("lowest_ssb")),
  near(part("Quilt")$Value[, , part("Quilt")$Code == "risk3"], cells("risk3")),
  "mean_catch, south" %in% part("Tradeoff")$Code,
  length(part("Spider")$Code) == 4, part("Spider")$Value >= 0, part("Spider")$Value <= 1
)

# A failed replicate, in a cube of one operating model and procedure
one <- file.path(folder, "one.nc")
stopifnot(
  any(grepl("no survey", warnings_of(mse_run(cube, one, replicates = 5, jobs = 1, oms = "high_h9", procedures = odd)))),
  identical(unique(as.vector(mse_array(one, "ssb", replicate = 4))), NA_real_),
  grepl("no survey", mse_array(one, "message")[, , "4"]),
  any(grepl("1 simulations failed", warnings_of(mse_slick(one, file)))),
  identical(dim(attr(attr(readRDS(file), "Kobe"), "Value")), c(5L, 1L, 1L, 2L, 4L))
)

# A fit of real data
mse_command("init", "mackerel", file.path(folder, "mackerel"))
fit <- file.path(folder, "fit.nc")
invisible(warnings_of(printed <- capture.output(mse_fit(file.path(folder, "mackerel", "assessment.toml"), fit))))
stopifnot(
  any(grepl("onverged", printed)),
  identical(names(dimnames(mse_array(fit, "ssb"))), "year"), mse_array(fit, "ssb", year = 2000) > 0,
  length(mse_array(fit, "max_gradient")) == 1,
  all(vapply(mse_variables(fit)$name, function(name) length(mse_array(fit, name)) > 0, NA)),
  grepl("expected the result of mse_run", failure(mse_slick(fit, file)))
)

# An import of Lowestoft files
source <- file.path(folder, "lowestoft")
dir.create(source)
lowestoft <- function(name, kind, by_age) {
  rows <- vapply(1:12, function(year) paste(by_age(year), collapse = " "), "")
  writeLines(c(name, paste(1, kind), "2001 2012", "1 4", "1", rows), file.path(source, name))
}
lowestoft("cn.dat", 2, function(year) c(50, 80, 40, 20) + year)
lowestoft("cw.dat", 3, function(year) 1:4)
lowestoft("sw.dat", 4, function(year) 1:4)
lowestoft("nm.dat", 5, function(year) rep(0.2, 4))
lowestoft("mo.dat", 6, function(year) c(0, 1, 1, 1))
survey <- c("Surveys", "101", "Spring", "2001 2012", "1 1 0.2 0.3", "1 3", paste(1, 100 + 1:12, 60 + 1:12, 30 + 1:12))
writeLines(survey, file.path(source, "survey.dat"))
invisible(warnings_of(capture.output(imported <- mse_import(source, file.path(folder, "stock"), no_check = TRUE))))
stopifnot(file.exists(file.path(imported, "assessment.toml")))
