# A cube as a file for the Slick app. Slick's arrays are (simulation, OM, MP, indicator, time), matched by position.

mse_slick <- function(result, output, metrics = NULL, author = "", email = "", institution = "") {
  cube <- open_result(result)
  on.exit(ncdf4::nc_close(cube))
  if (!identical(attribute(cube, "kind"), "run")) stop(result, ": expected the result of mse_run", call. = FALSE)
  if (file.exists(output) && normalizePath(output) == normalizePath(result)) {
    stop(output, ": found the cube itself, expected another name to write to", call. = FALSE)
  }
  caveats <- slick_caveats(cube)
  for (caveat in caveats) warning(caveat, call. = FALSE)
  stock <- whole_stock(cube)
  scores <- table_chart(mse_table(result, metrics = metrics), cube)
  slick <- slick_object(
    "Slick",
    Title = attribute(cube, "title"), Subtitle = "", Date = as.character(Sys.Date()),
    Author = author, Email = email, Institution = institution,
    Introduction = paste(c(paste0("Simulated with mse ", attribute(cube, "version"), "."), caveats), collapse = "\n\n"),
    MPs = slick_procedures(cube),
    OMs = slick_oms(cube),
    Timeseries = slick_timeseries(cube, stock),
    Kobe = slick_kobe(stock),
    Boxplot = slick_boxplot(cube, stock),
    Quilt = slick_quilt(scores),
    Tradeoff = slick_chart("Tradeoff", scores),
    Spider = slick_spider(result, cube)
  )
  saveRDS(slick, output)
  invisible(output)
}

slick_caveats <- function(cube) {
  failed <- sum(read_array(cube, "failed"))
  c(
    if (length(unique(read_array(cube, "om_weight"))) > 1) {
      "Slick counts operating models equally, so its means over them are not the weighted means of mse."
    },
    if (failed > 0) {
      paste(failed, "simulations failed. Slick leaves them out, which may make their procedures look better.")
    }
  )
}

# An S4 object is its slots and the name of its class, so Slick need not be installed. These are those of Slick 1.0.
slick_object <- function(class, ...) {
  object <- methods::getClass("S4")@prototype
  slots <- list(...)
  for (name in names(slots)) methods::slot(object, name, check = FALSE) <- slots[[name]]
  attr(object, "class") <- structure(class, package = "Slick")
  object
}

# `indicators` is a list of what `indicator` gives. Their values are joined along the dimension after the MPs.
slick_chart <- function(class, indicators, ...) {
  part <- function(name) unname(vapply(indicators, `[[`, "", name))
  values <- lapply(indicators, `[[`, "values")
  joined <- array(unlist(values, use.names = FALSE), c(unname(dim(values[[1]])), length(values)))
  if (length(dim(joined)) == 5) joined <- aperm(joined, c(1, 2, 3, 5, 4))
  slick_object(
    class,
    Code = part("code"), Label = part("label"), Description = part("description"), Value = joined,
    Preset = list(), Misc = list(), ...
  )
}

indicator <- function(code, label, values, description = label) {
  list(code = code, label = label, description = description, values = values)
}

# The cube ----

attribute <- function(cube, name) {
  found <- ncdf4::ncatt_get(cube, 0, name)
  if (found$hasatt) as_utf8(found$value) else ""
}

labels_of <- function(cube, dimension) as_utf8(as.vector(cube$dim[[dimension]]$vals))

# Older cubes have no titles.
text_or <- function(cube, name, default) {
  if (name %in% names(cube$var)) as.vector(read_array(cube, name)) else default
}

with_units <- function(label, units) {
  paste0(label, ifelse(units %in% c(NA, "", "1"), "", paste0(" (", as_utf8(units), ")")))
}

# Series are (replicate, om, procedure, year), history is (replicate, om, year), and points are (replicate, om).
whole_stock <- function(cube) {
  replicate_first <- function(values) {
    at <- match("replicate", names(dimnames(values)))
    aperm(values, c(at, seq_along(dim(values))[-at]))
  }
  summed <- function(values, weights = 1) {
    n <- length(dim(values))
    rowSums(sweep(values, n, weights, `*`), dims = n - 1)
  }
  read <- function(name) replicate_first(read_array(cube, name))
  total <- function(name) summed(read(name))
  ssb0 <- read("ssb0")
  shares <- ssb0 / as.vector(summed(ssb0))
  # A region's F is the sum over its fleets. The stock's is their mean, weighted by unfished SSB.
  rate <- function(name, regions) {
    values <- read(name)
    by_region <- lapply(labels_of(cube, "region"), function(region) {
      summed(values, regions == region) * if (dim(shares)[[3]] == 1) 1 else as.vector(shares[, , region])
    })
    Reduce(`+`, by_region)
  }
  fleet_regions <- as.vector(read_array(cube, "fleet_region"))
  list(
    ssb = total("ssb"), catch = total("catch"), f = rate("f", fleet_regions),
    history_ssb = total("history_ssb"), history_catch = total("history_catch"),
    history_f = rate("history_f", fleet_regions),
    ssb0 = summed(ssb0), ssb_msy = total("ssb_msy"), f_msy = rate("f_msy", labels_of(cube, "region"))
  )
}

relative <- function(series, point) {
  ratio <- series / as.vector(point)
  ratio[!is.finite(ratio)] <- NA
  ratio
}

years_of <- function(series) as.double(utils::tail(dimnames(series), 1)[[1]])

# The parts ----

slick_procedures <- function(cube) {
  names <- labels_of(cube, "procedure")
  titles <- text_or(cube, "procedure_title", names)
  descriptions <- text_or(cube, "procedure_description", character(length(names)))
  slick_object(
    "MPs",
    Code = names, Label = titles, Description = ifelse(nzchar(descriptions), descriptions, titles),
    Color = grDevices::hcl.colors(max(length(names), 2), "Dark 3")[seq_along(names)], Preset = list()
  )
}

# Without a grid, the operating models are the levels of one factor.
slick_oms <- function(cube) {
  oms <- labels_of(cube, "om")
  has_grid <- "om_level" %in% names(cube$var)
  factors <- if (has_grid) labels_of(cube, "factor") else "OM"
  levels <- matrix(text_or(cube, "om_level", oms), length(oms), dimnames = list(oms, factors))
  titles <- if (has_grid) text_or(cube, "om_level_title") else text_or(cube, "om_title", oms)
  listed <- data.frame(Factor = rep(factors, each = length(oms)), Level = as.vector(levels), Description = titles)
  listed <- listed[!duplicated(listed[c("Factor", "Level")]), ]
  rownames(listed) <- NULL
  slick_object("OMs", Factors = listed, Design = as.data.frame(levels), Preset = list())
}

slick_timeseries <- function(cube, stock) {
  with_history <- function(name, code, label) {
    past <- stock[[paste0("history_", name)]]
    future <- stock[[name]]
    for_each_procedure <- past[, , rep(seq_len(dim(past)[[3]]), each = dim(future)[[3]])]
    values <- array(c(for_each_procedure, future), dim(future) + c(0, 0, 0, dim(past)[[3]]))
    indicator(code, with_units(label, cube$var[[name]]$units), values, as_utf8(cube$var[[name]]$longname))
  }
  indicators <- Map(
    with_history, c("ssb", "catch", "f"), c("SSB", "Catch", "F"), c("Spawning biomass", "Catch", "Fishing mortality")
  )
  past <- years_of(stock$history_ssb)
  slick_chart(
    "Timeseries", indicators,
    Time = c(past, years_of(stock$ssb)), TimeNow = max(past), TimeLab = "Year",
    Target = NULL, Limit = NULL, RefPoints = list()
  )
}

# To mse, a value within one part in a million of its target meets it. Slick has no tolerance, and wants SSB above.
slick_kobe <- function(stock) {
  ssb <- relative(stock$ssb, stock$ssb_msy)
  ssb[which(abs(ssb - 1) <= 1e-6)] <- 1 + 1e-12
  f <- relative(stock$f, stock$f_msy)
  f[which(abs(f - 1) <= 1e-6)] <- 1
  indicators <- list(
    indicator("SSB/SSBMSY", "SSB / SSBMSY", ssb, "Spawning biomass over its level at the largest sustainable yield"),
    indicator("F/FMSY", "F / FMSY", f, "Fishing mortality over that which gives the largest sustainable yield")
  )
  slick_chart(
    "Kobe", indicators,
    Time = years_of(ssb), TimeLab = "Year", TimeTerminal = numeric(), Target = c(1, 1), Limit = NULL,
    Defaults = list("overall")
  )
}

slick_boxplot <- function(cube, stock) {
  depletion <- relative(stock$ssb, stock$ssb0)
  catch <- with_units("Mean catch", cube$var[["catch"]]$units)
  over_years <- function(series, summary) apply(series, 1:3, summary)
  indicators <- list(
    indicator("Catch", catch, over_years(stock$catch, mean), "Over all future years"),
    indicator("Last SSB", "Last SSB / unfished", over_years(depletion, function(x) x[[length(x)]]), "In the last year"),
    indicator("Lowest SSB", "Lowest SSB / unfished", over_years(depletion, min), "Over all future years")
  )
  slick_chart("Boxplot", indicators, Defaults = list("overall", "boxplot"))
}

# An indicator (om, procedure) for each metric and region of a decision table that has any value.
table_chart <- function(table, cube) {
  oms <- labels_of(cube, "om")
  procedures <- labels_of(cube, "procedure")
  table <- table[table$om %in% oms, ]
  region <- ifelse(is.na(table$region), "", paste0(", ", table$region))
  table$code <- paste0(table$metric, region)
  table$label <- with_units(paste0(table$metric_title, region), table$units)
  is_shown <- function(rows) {
    is_count_of_failures <- rows$metric[[1]] %in% c("failed_fits", "fallbacks", "capped_f")
    any(!is.na(rows$value) & (rows$value != 0 | !is_count_of_failures))
  }
  lapply(Filter(is_shown, split(table, factor(table$code, unique(table$code)))), function(rows) {
    values <- matrix(NA_real_, length(oms), length(procedures))
    values[cbind(match(rows$om, oms), match(rows$procedure, procedures))] <- rows$value
    indicator(rows$code[[1]], rows$label[[1]], values)
  })
}

slick_quilt <- function(scores) {
  unset <- rep(NA_real_, length(scores))
  slick_chart("Quilt", scores, Color = c("darkblue", "lightblue"), MinValue = unset, MaxValue = unset)
}

# Its scores must lie between 0 and 1, with the higher the better.
slick_spider <- function(result, cube) {
  wanted <- c("p_above_limit", "kobe_green", "mean_catch", "catch_variability")
  scores <- table_chart(suppressWarnings(mse_table(result, metrics = wanted)), cube)
  scores <- scores[intersect(wanted, names(scores))]
  if (!is.null(catch <- scores[["mean_catch"]]$values)) {
    best <- apply(catch, 1, max, .Machine$double.xmin, na.rm = TRUE)
    scores$mean_catch <- indicator("catch", "Catch", catch / best, "Mean catch, over that of the best procedure")
  }
  if (!is.null(change <- scores[["catch_variability"]]$values)) {
    scores$catch_variability <- indicator("stability", "Stability", pmax(1 - change, 0), "1 - the variability of catch")
  }
  slick_chart("Spider", scores)
}
