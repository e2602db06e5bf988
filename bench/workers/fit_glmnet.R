# R's glmnet on its default grid.

source("workers/serve.R")
suppressPackageStartupMessages(library(glmnet))

families <- c(
  gaussian = "gaussian", logistic = "binomial", poisson = "poisson", multinomial = "multinomial",
  cox = "cox"
)
alphas <- c(lasso = 1, even = 0.5, elastic = 0.1, ridge = 0)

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
  } else if (problem$joint == "1") {
    family <- if (family == "gaussian") "mgaussian" else family
    glmnet(problem$x, problem$y, family = family, type.multinomial = "grouped")
  } else {
    glmnet(problem$x, problem$y, family = family, alpha = alphas[[problem$penalty]], dfmax = dfmax)
  }
}

serve("glmnet", names(alphas), solve_problem)
