# R's grpreg on its default grid. It orthonormalizes the groups itself.

source("workers/serve.R")
library(grpreg)

families <- c(gaussian = "gaussian", logistic = "binomial")
penalties <- c(lasso = "grLasso", mcp = "grMCP")

solve_problem <- function(problem) {
  size <- as.integer(problem$group_size)
  group <- (seq_len(ncol(problem$x)) - 1) %/% size + 1
  most <- as.integer(problem$max_active)
  grpreg(
    problem$x, problem$y, group,
    penalty = penalties[[problem$penalty]], family = families[[problem$loss]],
    gmax = if (most == 0) max(group) else most %/% size, returnX = FALSE
  )
}

extract <- function(fit) {
  beta <- Matrix::Matrix(fit$beta[-1, , drop = FALSE], sparse = TRUE)
  list(lambda = fit$lambda, a0 = fit$beta[1, ], beta = beta)
}

serve("grpreg", names(penalties), solve_problem, extract)
