# The loop of an R worker. The commands are those of serve.py, and the files those of exchange.py.

options(warn = -1)

read_array <- function(folder, name, what = "double", size = 8) {
  file <- file.path(folder, name)
  readBin(file, what, file.size(file) / size, size)
}

load_problem <- function(folder) {
  y <- read_array(folder, "y")
  x <- read_array(folder, "x")
  if (file.exists(file.path(folder, "indptr"))) {
    indptr <- read_array(folder, "indptr", "integer", 4)
    x <- Matrix::sparseMatrix(
      i = read_array(folder, "indices", "integer", 4), p = indptr, x = x,
      dims = c(length(y), length(indptr) - 1), index1 = FALSE
    )
  } else {
    dim(x) <- c(length(y), length(x) / length(y))
  }
  settings <- as.list(read.dcf(file.path(folder, "settings"))[1, ])
  if (file.exists(file.path(folder, "more"))) {
    y <- matrix(c(y, read_array(folder, "more")), length(y))
    if (settings$loss == "cox") colnames(y) <- c("time", "status")
  }
  c(list(x = x, y = y, folder = folder), settings)
}

# `fit` has glmnet's lambda, a0 and beta.
save_solution <- function(fit, folder) {
  if (is.list(fit$beta)) { # by output; the coefficient of column j for output k goes to j K + k
    by_column <- order(rep(seq_len(nrow(fit$beta[[1]])), length(fit$beta)))
    fit$beta <- do.call(rbind, fit$beta)[by_column, ]
  }
  if (length(fit$a0) != length(fit$lambda)) fit$a0 <- NaN * fit$lambda # none, or several
  entries <- Matrix::summary(fit$beta)
  flat <- c(length(fit$lambda), fit$lambda, fit$a0, entries$j - 1, entries$i - 1, entries$x)
  writeBin(as.double(flat), file.path(folder, "solution"))
}

answer <- function(text) {
  writeLines(gsub("\n", " ", text))
  flush(stdout())
}

serve <- function(package, penalties, solve_problem, extract = identity) {
  problem <- fit <- NULL
  respond <- function(line) {
    if (startsWith(line, "load ")) {
      problem <<- load_problem(substring(line, 6))
      if (problem$penalty %in% penalties) "ok" else "unsupported"
    } else if (line == "time") {
      start <- Sys.time()
      fit <<- solve_problem(problem)
      paste("ok", as.double(Sys.time() - start, units = "secs"))
    } else {
      save_solution(extract(fit), problem$folder)
      "ok"
    }
  }
  answer(paste("ok", packageVersion(package)))
  commands <- file("stdin", "r")
  while (length(line <- readLines(commands, 1))) {
    answer(tryCatch(respond(line), error = function(e) paste("failed", conditionMessage(e))))
  }
}
