# Runs users' rules and estimators for the Python process that started it: see process.py and functions.py.
# It needs base R alone, and lives in an environment that users' code can neither see nor mask.

local(envir = new.env(parent = baseenv()), {
  shared <- commandArgs(trailingOnly = TRUE)[[1]]
  files <- new.env()
  memories <- list()
  warned <- character()

  # Messages ----

  # Connections are opened for each message, since users' code may close them all.
  receive <- function() {
    input <- file("stdin", "r")
    line <- readLines(input, n = 1)
    close(input)
    if (length(line) == 0 || line == "quit") quit(save = "no")
    content <- file(shared, "rb", raw = TRUE)
    on.exit(close(content))
    unserialize(readBin(content, "raw", as.numeric(line)))
  }

  send <- function(...) {
    message <- serialize(list(...), NULL, version = 2)
    content <- file(shared, "r+b", raw = TRUE)
    writeBin(message, content)
    close(content)
    console <- getConnection(1) # which no sink() diverts
    writeLines(sprintf("\002mse %d", length(message)), console)
    flush(console)
  }

  process <- Sys.getpid()

  ask <- function(...) {
    if (Sys.getpid() != process) stop("a forked process cannot ask for this; read it before forking", call. = FALSE)
    send(...)
    receive()
  }

  # Numbers, text and lists of them. Arithmetic hands names on, so a single number loses its name unless it
  # `is_table`. So are those entries of a list that `tables` names.
  plain <- function(value, is_table = FALSE, tables = NULL) {
    if (is.null(value) || (is.double(value) && is.null(attributes(value)))) return(value)
    labels <- names(value)
    if (is.list(value)) {
      found <- Map(plain, unclass(value), if (is.null(labels)) logical(length(value)) else labels %in% tables)
    } else if (is.numeric(value) || is.logical(value)) {
      found <- as.double(value)
      if (length(found) == 1 && !is_table) labels <- NULL
    } else {
      return(if (is.character(value)) enc2utf8(as.vector(value)) else sprintf("<%s>", class(value)[[1]]))
    }
    attributes(found) <- NULL
    if (!is.null(labels)) names(found) <- enc2utf8(labels)
    found
  }

  # Errors and warnings ----

  # The value of `code`, or else what `on_error` makes of the error and of the last line of the user's that was reached.
  attempt <- function(code, who, on_error) {
    place <- list()
    note_place <- function(error) {
      for (call in sys.calls()) {
        lines <- attr(call, "srcref")
        origin <- attr(lines, "srcfile")
        if (isTRUE(origin$is_users)) place <<- list(file = origin$filename, line = lines[[1]])
      }
    }
    tryCatch(
      withCallingHandlers(code, error = note_place, warning = function(warning) warn_once(who, warning)),
      error = function(error) on_error(error, place)
    )
  }

  # The same warning would come for each replicate and year.
  warn_once <- function(who, warning) {
    if (getOption("warn") >= 2) return()
    text <- sprintf("warning: %s: %s", who, text_of(warning))
    if (getOption("warn") >= 0 && !text %in% warned && length(warned) < 20) {
      warned <<- c(warned, text)
      writeLines(text, stderr())
    }
    tryInvokeRestart("muffleWarning")
  }

  text_of <- function(condition) trimws(enc2utf8(paste(conditionMessage(condition), collapse = " ")))

  refusal <- function(problem, file, line = NULL) list(problem = problem, file = file, line = line)

  # Files ----

  parsed <- function(name, text) {
    lines <- strsplit(text, "\n", fixed = TRUE)[[1]]
    origin <- srcfilecopy(name, lines)
    origin$is_users <- TRUE
    tryCatch(parse(text = lines, srcfile = origin, keep.source = TRUE, encoding = "UTF-8"), error = function(error) {
      said <- sub("\n.*", "", text_of(error))
      parts <- regmatches(said, regexec("^.*?:([0-9]+):[0-9]+: (.*)", said, perl = TRUE))[[1]]
      line <- if (length(parts) > 0) min(as.numeric(parts[[2]]), length(lines))
      found <- refusal(paste("not valid R:", if (length(parts) > 0) parts[[3]] else said), name, line)
      stop(errorCondition(found$problem, refusal = found))
    })
  }

  # What lies between a file's own variables and R's global ones.
  surroundings <- function(loading) {
    masks <- new.env(parent = globalenv())
    masks$quit <- masks$q <- function(...) stop("it called quit()", call. = FALSE)
    sourced <- list()
    # Sourced files come from the scenario, so that they travel with it and an edit is noticed.
    masks$source <- function(file, local = FALSE, ...) {
      if (!is.character(file)) return(base::source(file, local = if (isTRUE(local)) parent.frame() else own, ...))
      if (is.null(sourced[[file]])) {
        if (!loading()) stop(sprintf("source(\"%s\") must also stand at the top of the file", file), call. = FALSE)
        found <- ask("source", plain(file))
        if (!is.null(found[["error"]])) stop(found[["error"]], call. = FALSE)
        sourced[[file]] <<- parsed(found$name, found$text)
      }
      within <- if (is.environment(local)) local else if (isTRUE(local)) parent.frame() else own
      invisible(list(value = eval(sourced[[file]], within), visible = FALSE))
    }
    own <- new.env(parent = masks)
    own
  }

  arguments_of <- function(fun) {
    declared <- formals(args(fun))
    used <- all.names(body(fun))
    is_needed <- vapply(declared, function(default) identical(default, quote(expr = )), NA) & names(declared) %in% used
    needed <- if (!"missing" %in% used) setdiff(names(declared)[is_needed], "...")
    list(names = as.list(names(declared)), needed = as.list(needed))
  }

  load <- function(key, name, text) {
    is_loading <- TRUE
    on.exit(is_loading <- FALSE)
    own <- surroundings(function() is_loading)
    refuse <- function(error, place) {
      if (!is.null(error[["refusal"]])) return(error[["refusal"]])
      refusal(paste("running it raised an error:", text_of(error)), c(place$file, name)[[1]], place$line)
    }
    attempt(who = name, on_error = refuse, {
      start_chance(0)
      eval(parsed(name, text), own)
      files[[key]] <- list(name = name, own = own)
      list(functions = lapply(Filter(is.function, as.list(own, all.names = TRUE, sorted = TRUE)), arguments_of))
    })
  }

  # What can be told of a function without running its file.
  declared <- function(name, text, wanted) {
    code <- tryCatch(parsed(name, text), error = identity)
    if (inherits(code, "error")) return(code[["refusal"]])
    is_call_of <- function(code, names) is.call(code) && is.name(code[[1]]) && as.character(code[[1]]) %in% names
    is_definition <- function(code) is_call_of(code, c("<-", "=")) && is_call_of(code[[3]], "function")
    definitions <- Filter(is_definition, as.list(code))
    defined <- vapply(definitions, function(code) as.character(code[[2]])[[1]], "")
    mentioned <- all.names(code)
    may_make_names <- any(c("assign", "eval", "list2env", "load", "source", "sys.source") %in% mentioned)
    is_plain <- !may_make_names && wanted %in% defined && sum(mentioned == wanted) == 1
    list(
      functions = as.list(defined),
      is_absent = !may_make_names && !wanted %in% c(mentioned, defined),
      arguments = if (is_plain) arguments_of(eval(definitions[[match(wanted, defined)]][[3]]))
    )
  }

  # States ----

  # A state holds what is cheap. The rest is fetched for the whole block when it is first read, and so is each part of
  # its data. `shelf` holds the names of the parts, and what has been fetched.
  new_state <- function(parts, block, shelf, position) {
    attributes(parts) <- list(names = names(parts), block = block, shelf = shelf, position = position)
    oldClass(parts) <- "mse_state"
    parts
  }

  new_shelf <- function(path, names) list2env(list(path = path, names = names, fetched = list()))

  from_state <- function(state, name, is_optional = FALSE) {
    if (any(name == attr(state, "names"))) return(.subset2(state, name))
    block <- attr(state, "block")
    shelf <- attr(state, "shelf")
    position <- attr(state, "position")
    if (any(name == block$methods)) return(method(block, position, name))
    found <- shelf$fetched[[name]]
    if (is.null(found)) {
      found <- ask_about(block, "attribute", as.list(c(shelf$path, enc2utf8(name))), is_optional)
      if (!is.null(found[["error"]])) return(if (!is_optional) stop(found[["error"]], call. = FALSE))
      if (!is.null(found[["parts"]])) found <- new_shelf(c(shelf$path, name), found[["parts"]])
      shelf$fetched[[name]] <- found
    }
    if (is.environment(found)) new_state(list(), block, found, position) else strict(found[["value"]][[position]])
  }

  ask_about <- function(block, ...) {
    if (block$is_over) stop("this state is of an earlier call; keep its values, and not the state", call. = FALSE)
    ask(...)
  }

  method <- function(block, position, name) {
    function(...) {
      given <- list(...)
      is_named <- if (is.null(names(given))) logical(length(given)) else nzchar(names(given))
      arguments <- lapply(unname(given[!is_named]), function(value) plain(unname(value)))
      found <- ask_about(block, "method", position, name, arguments, plain(given[is_named], tables = block$tables))
      if (!is.null(found[["error"]])) stop(found[["error"]], call. = FALSE)
      found[["value"]]
    }
  }

  # R would answer a misspelt name with NULL, or with another name that begins so.
  strict <- function(value) {
    if (is.list(value)) oldClass(value) <- c("mse_list", "list")
    value
  }

  from_list <- function(x, name, ...) {
    if (is.character(name) && !name[[1]] %in% names(x)) {
      known <- if (length(x) > 0) paste("expected one of:", toString(names(x))) else "none is defined"
      stop(sprintf("unknown name '%s'; %s", name[[1]], known), call. = FALSE)
    }
    strict(.subset2(x, name))
  }

  state_names <- function(x) union(attr(x, "names"), attr(x, "shelf")$names)

  whole_state <- function(x, ...) {
    parts <- sapply(state_names(x), from_state, state = x, is_optional = TRUE, simplify = FALSE)
    lapply(Filter(Negate(is.null), parts), function(part) if (inherits(part, "mse_state")) whole_state(part) else part)
  }

  describe <- function(object, ...) utils::str(whole_state(object), give.attr = FALSE)

  assign_to_state <- function(x, name, value) {
    if (name == "memory" && !identical(value, .subset2(x, "memory"))) {
      stop("state$memory cannot be replaced; set its entries, as in state$memory$last <- 1", call. = FALSE)
    }
    kind <- oldClass(x)
    oldClass(x) <- NULL
    x[[name]] <- value
    oldClass(x) <- kind
    x
  }

  state_methods <- list(
    `$` = function(x, name) from_state(x, name),
    `[[` = function(x, i, ...) from_state(x, if (is.character(i)) i else state_names(x)[[i]]),
    `[` = function(x, i) sapply(if (is.character(i)) i else state_names(x)[i], from_state, state = x, simplify = FALSE),
    `$<-` = assign_to_state,
    `[[<-` = function(x, i, value) assign_to_state(x, i, value),
    names = state_names,
    length = function(x) length(state_names(x)),
    as.list = whole_state,
    with = function(data, expr, ...) eval(substitute(expr), whole_state(data), parent.frame()),
    print = function(x, ...) describe(x)
  )
  for (generic in names(state_methods)) registerS3method(generic, "mse_state", state_methods[[generic]])
  registerS3method("str", "mse_state", describe, asNamespace("utils"))
  for (generic in c("$", "[[")) registerS3method(generic, "mse_list", from_list)

  # Calls ----

  start_chance <- function(seed) set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")

  # With every environment within it, but for the file's own. Pointers and the source's text are shared too.
  copied <- function(memory, own) {
    kept <- list()
    keep <- function(item) {
      if (is.environment(item) && !identical(item, own) && !inherits(item, "srcfile")) return(NULL)
      kept[[length(kept) + 1]] <<- item
      as.character(length(kept))
    }
    unserialize(serialize(memory, NULL, xdr = FALSE, refhook = keep), function(at) kept[[as.integer(at)]])
  }

  fill_slots <- function(slots, origins, own) {
    for (i in which(slots != origins)) {
      origin <- origins[[i]]
      memories[[slots[[i]]]] <<- if (origin == 0) new.env(parent = emptyenv()) else copied(memories[[origin]], own)
    }
  }

  call <- function(key, name, settings, block) {
    file <- files[[key]]
    block <- list2env(c(block, is_over = FALSE))
    shelf <- new_shelf(NULL, block$names)
    on.exit({
      block$is_over <- TRUE
      shelf$fetched <- list()
    })
    fill_slots(block$slots, block$origins, file$own)
    # The state goes by name, or a setting such as `s` could be matched to it.
    first <- setdiff(names(formals(args(file$own[[name]])))[[1]], "...")
    invocation <- as.call(c(file$own[[name]], structure(list(quote(state)), names = c(first, "")[[1]]), settings))
    failures <- list()
    fail <- function(error, place) {
      within <- if (identical(place$file, file$name)) "" else paste(" of", place$file)
      at <- if (is.null(place$line)) "" else sprintf(" at line %d%s", place$line, within)
      failures[[length(failures) + 1]] <<- list(position, at, text_of(error))
    }
    who <- paste0(file$name, ":", name)
    results <- vector("list", length(block$slots))
    position <- 0
    # Handlers cost as much as a simple rule, so they are set up again only after a failure.
    while (position < length(results)) {
      attempt(who = who, on_error = fail, while (position < length(results)) {
        position <- position + 1
        known <- c(lapply(block$known, `[[`, position), memory = memories[[block$slots[[position]]]])
        state <- new_state(known, block, shelf, position)
        start_chance(block$seeds[[position]])
        result <- eval(invocation)
        results[position] <- list(plain(result, any(names(result) %in% block$keys), block$tables))
      })
    }
    list(results = results, failures = failures)
  }

  for (locale in c("C.UTF-8", "en_US.UTF-8")) {
    if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
  }
  requests <- list(hello = function() NULL, load = load, declared = declared, call = call)
  repeat {
    request <- receive()
    send("answer", do.call(requests[[request[[1]]]], as.list(request[-1])))
  }
})
