# Time one R peer at its defaults: Rscript peers.R FOLDER. The folder holds task.json and the
# matrices, and receives result.json and theta. A matrix is its shape and its columns, as doubles.
folder <- commandArgs(trailingOnly = TRUE)[1]
task <- jsonlite::fromJSON(file.path(folder, "task.json"))
input <- function(name) {
  path <- file.path(folder, name)
  values <- readBin(path, "double", file.size(path) / 8)
  matrix(values[-(1:2)], values[1], values[2])
}
suppressMessages(library(task$package, character.only = TRUE))
if (file.exists(file.path(folder, "S"))) {
  S <- input("S")
  p <- ncol(S)
}
lam <- task$strengths

# X holds several samples of task$n rows, one below the other, and so does the result.
for_each_sample <- function(estimate) {
  X <- input("X")
  samples <- split.data.frame(X, (seq_len(nrow(X)) - 1) %/% task$n)
  function() do.call(rbind, lapply(samples, function(x) as.matrix(estimate(x))))
}

# Each entry prepares its inputs, and returns the call to time.
run <- switch(task$call,
  glassoFast = { rho <- lam * (1 - diag(p)); function() glassoFast(S, rho)$wi },
  QUIC = { rho <- lam * (1 - diag(p)); function() QUIC(S, rho, msg = 0)$X },
  glasso = function() glasso(S, lam, penalize.diagonal = FALSE)$wi,
  qgraph = for_each_sample(function(x) suppressWarnings(EBICglasso(cor(x), nrow(x)))),
  huge = for_each_sample(function(x) {
    huge.select(huge(x, method = "glasso", verbose = FALSE), verbose = FALSE)$refit
  }),
  SILGGM = for_each_sample(function(x) {
    SILGGM(x, "GFC_SL", alpha = 0.05)$global_decision[[1]]
  }),
  JGL = {
    X <- input("X")
    Y <- unname(split.data.frame(X, (seq_len(nrow(X)) - 1) %/% task$n))
    function() {
      do.call(rbind, JGL(Y, task$penalty, lam[1], lam[2], return.whole.theta = TRUE)$theta)
    }
  },
  lavaan = {
    X <- as.data.frame(input("X"))
    function() unclass(lavCor(X, ordered = names(X)))
  },
  huge_glasso = function() huge(S, lam, method = "glasso", verbose = FALSE)$icov[[1]],
  EBICglasso = function() suppressWarnings(EBICglasso(S, task$n)),
  hglasso = function() hglasso(S, lam[1], lam[2], lam[3])$Theta,
  hcov = function() hcov(S, lam[1], lam[2], lam[3])$Sigma,
  hbn = { X <- input("X"); function() hbn(X, lam[1], lam[2], lam[3])$Theta },
  cggm = {
    W <- clusterpath_weights(S, phi = task$phi, k = task$k)
    function() get_Theta(cggm(S, W, lam), 1)
  },
  taglasso = {  # The solver that taglasso() calls, without the refit that follows it there.
    A <- input("A")
    ready <- taglasso:::preliminaries_for_refit_in_R(A)
    square <- matrix(0, p, p)
    tall <- matrix(0, ncol(A), p)
    function() do.call(taglasso:::LA_ADMM_taglasso_export, c(ready, list(
      it_out = 10, it_in = 100, S = S, A = A, lambda1 = lam[1], lambda2 = lam[2], rho = 0.01,
      pendiag = FALSE, init_om = square, init_u1 = square, init_u2 = square, init_u3 = square,
      init_gam = tall, init_u4 = tall, init_u5 = tall
    )))$om1
  },
  taglasso_cv = {
    X <- input("X")
    A <- input("A")
    function() taglasso_cv(X, A, seed = 1, do_parallel = FALSE)$cvobj
  },
  cggm_cv = {
    X <- input("X")
    folds <- split(seq_len(nrow(X)), input("folds")[, 1])
    grid <- expand.grid(phi = task$phi, k = task$k)
    function() get_Theta(cggm_cv(X, grid, folds = folds, estimate_Sigma = TRUE))
  },
  cggm_path = function() {
    W <- clusterpath_weights(S, phi = task$phi, k = task$k)
    get_Theta(cggm(S, W, seq(0, 0.5, 0.05), expand = TRUE), 1)
  }
)

megabytes <- function(field) {
  if (!file.exists("/proc/self/status")) return(NA)
  as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) / 1000
}
invisible(gc())
if (file.exists("/proc/self/clear_refs")) cat("5", file = "/proc/self/clear_refs")
before <- megabytes("VmRSS")
times <- c()
while (sum(times) < 1 && length(times) < 50) {
  began <- Sys.time()
  theta <- run()
  times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
  if (length(times) == 1) peak <- megabytes("VmHWM") - before
}
theta <- as.matrix(theta)
writeBin(as.double(c(dim(theta), theta)), file.path(folder, "theta"))
result <- list(seconds = min(times), megabytes = peak)
jsonlite::write_json(result, file.path(folder, "result.json"), auto_unbox = TRUE, digits = NA)
