# R's glmnet on its default grid. The commands are those of serve.py, the files of exchange.py.

suppressPackageStartupMessages(library(glmnet))
options(warn = -1)

families <- c(
  gaussian = "gaussian", logistic = "binomial", poisson = "poisson", multinomial = "multinomial",
  cox = "cox"
)
alphas <- c(lasso = 1, even = 0.5, elastic = 0.1, ridge = 0)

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
  if (file.exists(file.path(folder, "events"))) {
    y <- cbind(time = y, status = read_array(folder, "events"))
  }
  settings <- as.list(read.dcf(file.path(folder, "settings"))[1, ])
  c(list(x = x, y = y, folder = folder), settings)
}

solve_problem <- function(problem) {
  family <- families[[problem$loss]]
  dfmax <- as.integer(problem$max_active)
  if (dfmax == 0) dfmax <- ncol(problem$x) + 1
  if (problem$task == "least") { # on given folds: the one fit of the least deviance
    folds <- read_array(problem$folder, "folds") + 1
    alpha <- alphas[[problem$penalty]]
    result <- cv.glmnet(problem$x, problem$y, family = family, alpha = alpha, foldid = folds)
    fit <- result$glmnet.fit
    best <- match(result$lambda.min, fit$lambda)
    list(lambda = fit$lambda[best], a0 = fit$a0[best], beta = fit$beta[, best, drop = FALSE])
  } else if (problem$task == "cv") {
    cv.glmnet(problem$x, problem$y, family = family, dfmax = dfmax, nfolds = 10)$glmnet.fit
  } else {
    glmnet(problem$x, problem$y, family = family, alpha = alphas[[problem$penalty]], dfmax = dfmax)
  }
}

save_solution <- function(fit, folder) {
  if (is.list(fit$beta)) { # by class; the coefficient of column j for class k goes to j K + k
    by_column <- order(rep(seq_len(nrow(fit$beta[[1]])), length(fit$beta)))
    fit$beta <- do.call(rbind, fit$beta)[by_column, ]
  }
  if (length(fit$a0) != length(fit$lambda)) fit$a0 <- NaN * fit$lambda # none, or several
  entries <- Matrix::summary(fit$beta)
  flat <- c(length(fit$lambda), fit$lambda, fit$a0, entries$j - 1, entries$i - 1, entries$x)
  writeBin(as.double(flat), file.path(folder, "solution"))
}

respond <- function(line) {
  if (startsWith(line, "load ")) {
    problem <<- load_problem(substring(line, 6))
    if (problem$penalty %in% names(alphas)) "ok" else "unsupported"
  } else if (line == "time") {
    start <- Sys.time()
    fit <<- solve_problem(problem)
    paste("ok", as.double(Sys.time() - start, units = "secs"))
  } else {
    save_solution(fit, problem$folder)
    "ok"
  }
}

answer <- function(text) {
  writeLines(gsub("\n", " ", text))
  flush(stdout())
}

answer(paste("ok", packageVersion("glmnet")))
commands <- file("stdin", "r")
while (length(line <- readLines(commands, 1))) {
  answer(tryCatch(respond(line), error = function(e) paste("failed", conditionMessage(e))))
}
