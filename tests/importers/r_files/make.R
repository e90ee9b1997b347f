# Makes the files of this folder: Rscript make.R. The stock is simulated, and laid out as FLR and SAM lay out theirs.
set.seed(1)
years <- 2001:2015
ages <- 1:4
n_years <- length(years)
by_year <- function(values) matrix(values, n_years, 4, byrow = TRUE, dimnames = list(years, ages))
m <- by_year(c(0.4, 0.3, 0.2, 0.2))
weight <- by_year(c(0.25, 0.75, 1.5, 2.5))
maturity <- by_year(c(0, 0.5, 1, 1))

simulate <- function() {
  f <- outer(0.4 * exp(cumsum(rnorm(n_years, 0, 0.15))), c(0.3, 0.8, 1, 1))
  n <- by_year(c(1000, 600, 300, 250))
  for (t in 2:n_years) {
    left <- n[t - 1, ] * exp(-f[t - 1, ] - m[t - 1, ] + rnorm(4, 0, 0.1))
    n[t, ] <- c(1000 * exp(rnorm(1, 0, 0.4)), left[1:2], sum(left[3:4]))
  }
  ssb <- rowSums(n * exp(-0.25 * f - 0.5 * m) * weight * maturity)
  list(n = n, f = f, catch = n * f / (f + m) * (1 - exp(-f - m)), ssb = ssb)
}
truths <- replicate(3, simulate(), simplify = FALSE)
truth <- truths[[1]]
expected <- lapply(1:3, function(i) with(truths[[i]], data.frame(
  iteration = i, year = years, ssb = ssb, f = rowMeans(f[, 2:3]), catch = rowSums(catch * weight)
)))
write.csv(do.call(rbind, expected), "expected.csv", row.names = FALSE)
noisy <- function(x, sd) signif(x * exp(rnorm(length(x), 0, sd)), 6)
catch <- noisy(truth$catch, 0.15)
index <- noisy(0.01 * truth$n * exp(-0.5 * (truth$f + m)), 0.25)[, 1:3]

# What whole fits hold besides data. If a reader ran `trap`, it would leave a file.
code <- function() {
  state <- new.env()
  state$self <- state
  delayedAssign("trap", file.create("ran"), eval.env = baseenv(), assign.env = state)
  nested <- eval(quote(function(x, ...) {
    inner <- function(y = x) if (y > 0) for (i in 1:3) y <- y + i else switch("a", a = stats::sd(y))
    inner(lm(a ~ b))
  }), state)
  with_attributes <- function() NULL
  body(with_attributes) <- call("identity", structure(quote(f(x)), note = "kept"))
  environment(with_attributes) <- asNamespace("stats")
  state$compiled <- compiler::cmpfun(nested)
  list(
    state = state, plain = nested, with_attributes = compiler::cmpfun(with_attributes), built_in = sum, special = `if`,
    pointer = new("externalptr"), base = .BaseNamespaceEnv, empty = emptyenv(), raw = as.raw(1:5), complex = 1i,
    package = as.environment("package:stats"), expression = expression(a + 1), chain = as.pairlist(as.list(1:2500))
  )
}

# FLR
setClass("FLQuant", contains = "array", representation(units = "character"))
at_age <- c("catch.n", "catch.wt", "landings.n", "landings.wt", "discards.n", "discards.wt", "stock.n", "stock.wt", "m",
            "mat", "harvest", "harvest.spwn", "m.spwn")
setClass("FLStock", slots = c(sapply(at_age, function(x) "FLQuant"), name = "character", range = "numeric"))
setClass("FLIndex", slots = c(index = "FLQuant", name = "character", range = "numeric"))
setClass("FLIndices", contains = "list", representation(names = "character"))
setClass("FLom", slots = c(stock = "FLStock", projection = "list"))
quant <- function(tables, units = "", own_ages = ages, unit = "unique") {
  labels <- list(age = as.character(own_ages), year = as.character(years), unit = unit, season = "all", area = "unique",
                 iter = as.character(seq_along(tables)))
  values <- unlist(lapply(tables, function(table) rep(t(table), length(unit))))
  new("FLQuant", array(values, lengths(labels), labels), units = units)
}
stock <- function(truths, unit = "unique") {
  each <- function(get, units = "") quant(lapply(truths, get), units, unit = unit)
  same <- function(table, units = "") each(function(x) table, units)
  landed <- by_year(c(0.5, 0.8, 1, 1))
  new("FLStock",
    name = "test", range = c(min = 1, max = 4, plusgroup = 4, minyear = 2001, maxyear = 2015, minfbar = 2, maxfbar = 3),
    stock.n = each(function(x) x$n, "1000"), harvest = each(function(x) x$f, "f"), catch.n = each(function(x) x$catch),
    landings.n = each(function(x) x$catch * landed), discards.n = each(function(x) x$catch * (1 - landed)),
    stock.wt = same(weight, "kg"), catch.wt = same(weight, "kg"), landings.wt = same(weight), discards.wt = same(weight),
    m = same(m), mat = same(maturity), harvest.spwn = same(by_year(0.25)), m.spwn = same(by_year(0.5))
  )
}
survey <- new("FLIndex", index = quant(list(index), own_ages = 1:3), name = "", range = c(startf = 0.4, endf = 0.6))
indices <- new("FLIndices", list(survey), names = iconv("Sk\u00e5ne (Q3)", "UTF-8", "latin1"))
om <- new("FLom", stock = stock(truths), projection = code())
one <- stock(truths[1])
one@catch.n <- quant(list(catch))
sexes <- stock(truths[1], c("M", "F"))
sexes@mat@.Data[, , 1, , , ] <- 0
save(om, file = "om_v2.RData", version = 2, compress = "bzip2")
save(one, sexes, file = "stocks.RData", compress = "xz")
saveRDS(indices, "indices.rds", compress = FALSE)

# Compact forms, in the byte order of the machine.
forms <- list(
  sequence = 5:1, doubles = as.numeric(1:3), huge = 1:1e9, labels = as.character(1:3), sorted = sort(c(2.5, 1)),
  gaps = c(1L, NA), factor = factor(c("AR", "ID")), code = code()[1:12], last = TRUE
)
file <- gzfile("forms.rds", "wb")
invisible(serialize(forms, file, xdr = FALSE))
close(file)

# SAM. Its "estimates" are the truth, and their precision is made up.
keys <- function(...) matrix(as.integer(c(...)), 2, byrow = TRUE)
conf <- list(
  minAge = 1, maxAge = 4, maxAgePlusGroup = c(1, 0), keyLogFsta = keys(0, 1, 2, 2, rep(-1, 4)), corFlag = 1,
  keyLogFpar = keys(rep(-1, 4), 0, 1, 1, -1), keyQpow = keys(rep(-1, 8)), keyVarF = keys(0, 0, 0, 0, rep(-1, 4)),
  keyVarLogN = c(0, 1, 1, 1), keyVarObs = keys(0, 1, 1, 1, 1, 1, 1, -1), obsCorStruct = factor(c("ID", "ID")),
  stockRecruitmentModelCode = 3, noScaledYears = 0, keyScaledYears = numeric(0), fbarRange = c(2, 3), fracMixF = 0
)
rows <- function(table, fleet) cbind(year = years[row(table)], fleet = fleet, age = c(col(table)))
data <- structure(fleetNames = c("Residual catch", "autumn"), list(
  fleetTypes = c(0L, 2L), sampleTimes = c(0, 0.5), years = years, aux = rbind(rows(catch, 1), rows(index, 2)),
  logobs = log(c(catch, index)), weight = rep(NA_real_, 7 * n_years), propMat = maturity, stockMeanWeight = weight,
  catchMeanWeight = array(weight, c(n_years, 4, 1)), natMor = m, propF = by_year(0.25), propM = by_year(0.5)
))
pl <- list(logSdLogN = log(c(0.4, 0.1)), logF = t(log(truth$f[, 1:3])), logN = t(log(unname(truth$n))))
names <- rep(names(pl), lengths(pl))
sds <- c(1, 1, rep(c(0.3, 0.2, 0.1), n_years), rep(c(0.05, 0.1, 0.15, 0.2), n_years) * rep(1:n_years, each = 4) / n_years)
precision <- Matrix::sparseMatrix(seq_along(sds), seq_along(sds), x = sds^-2, dimnames = list(names, names), symmetric = TRUE)
value <- setNames(log(truth$ssb), rep("logssb", n_years))
fit <- structure(class = "sam", list(
  obj = code(), data = data, conf = conf, pl = pl, sdrep = list(value = value, jointPrecision = precision)
))
heavy <- fit
heavy$conf$fracMixF <- 0.1
heavy$conf$stockRecruitmentModelCode <- 1
fits <- list(usual = fit, heavy = heavy)
save(fits, file = "sam_fits.RData")

# The data and configuration of `fit` as files.
put <- function(name, header, table) writeLines(c(header, apply(table, 1, paste, collapse = " ")), file.path("lowestoft", name))
tables <- list(cn = catch, cw = weight, sw = weight, nm = m, mo = maturity, pf = data$propF, pm = data$propM)
for (name in names(tables)) put(paste0(name, ".dat"), c(name, "1 1", "2001 2015", "1 4", "1"), tables[[name]])
put("survey.dat", c("surveys", "101", "autumn", "2001 2015", "1 1 0.5 0.5", "1 3"), cbind(1, index))
as_text <- function(x) if (is.matrix(x)) apply(x, 1, paste, collapse = " ") else paste(x, collapse = " ")
writeLines(unlist(lapply(names(conf), function(key) c(paste0("$", key), as_text(conf[[key]])))), "lowestoft/model.cfg")
