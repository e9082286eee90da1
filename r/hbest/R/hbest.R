# The functions are described in docs/other-languages.md.

refuse <- function(...) stop(sprintf(...), call. = FALSE)

series_names <- function(series) {
  if (is.null(names(series))) as.character(seq_along(series)) else names(series)
}

hbest_periodogram <- function(x, taper = 0, name = "x") {
  if (!is.numeric(x) || NCOL(x) != 1 || !all(is.finite(x))) {
    refuse("series '%s' must be a numeric vector without NA or Inf; fill or cut the gaps", name)
  }
  if (!isTRUE(taper >= 0 && taper <= 1)) refuse("taper must be from 0 (none) to 1 (Hann)")
  n <- length(x)
  if (n < 16) refuse("series '%s' has %d points and needs 16; remove it", name, n)
  if (all(x == x[1])) refuse("series '%s' is constant, so it has no spectrum; remove it", name)
  from_edge <- pmin(0:(n - 1), (n - 1):0)
  window <- if (taper == 0) rep(1, n) else sin(pi / 2 * pmin(from_edge / (taper * (n - 1) / 2), 1))^2
  j <- seq_len(n %/% 2)
  list(
    angles = 2 * pi * j / n,
    ordinates = Mod(stats::fft((as.numeric(x) - mean(x)) * window)[j + 1])^2 / sum(window^2),
    weight = mean(window^2)^2 / mean(window^4)
  )
}

hbest_sample <- function(series, ..., model = "adaptive", taper = if (model == "adaptive") 0.1 else 0) {
  if (is.matrix(series)) refuse("give a list of series; for a matrix's columns, use asplit(x, 2)")
  if (!is.list(series)) series <- list(series)
  periodograms <- Map(hbest_periodogram, series, taper, series_names(series))
  hbest_sample_periodograms(periodograms, ..., model = model)
}

# Values in the order of the series: by name where both have names.
aligned <- function(values, keys, series, what) {
  if (!is.null(keys) && !is.null(names(series))) values <- values[match(names(series), keys)]
  if (length(values) != length(series) || anyNA(values)) {
    refuse("%s needs one value for each series, with none missing", what)
  }
  values
}

hbest_sample_periodograms <- function(periodograms, ..., groups = NULL, covariates = NULL,
                                      seed = sample.int(.Machine$integer.max, 1)) {
  labels <- series_names(periodograms)
  part <- function(field) lapply(periodograms, function(p) as.numeric(p[[field]]))
  angles <- part("angles")
  ordinates <- part("ordinates")
  weights <- vapply(part("weight"), function(w) c(w, 1)[1], 0)
  uneven <- lengths(angles) != lengths(ordinates)
  if (any(uneven)) refuse("series '%s' needs one angle for each ordinate", labels[uneven][1])

  if (is.null(groups)) groups <- rep("all", length(periodograms))
  groups <- factor(aligned(groups, names(groups), periodograms, "groups"))
  covariates <- as.data.frame(covariates)
  keys <- if (.row_names_info(covariates) > 0) rownames(covariates)
  covariates <- lapply(covariates, function(x) {
    if (!is.numeric(x)) refuse("covariates must be numeric; code factors with model.matrix()")
    as.numeric(aligned(x, keys, periodograms, "each covariate"))
  })
  settings <- list(seed = seed, ...)
  if (any(lengths(settings) != 1) || !all(nzchar(names(settings)))) {
    refuse("give each setting by name, with one value, such as draws = 2000")
  }
  settings <- vapply(settings, format, "", digits = 17, scientific = FALSE, decimal.mark = ".")

  arrays <- .Call(C_sample, labels, angles, ordinates, weights, as.integer(groups), covariates, settings)
  known <- list(series = labels, group = levels(groups), covariate = names(covariates))
  fit <- lapply(arrays, function(values) {
    axes <- strsplit(attr(values, "axes"), ",")[[1]]
    array(aperm(values), rev(dim(values)), sapply(axes, function(a) known[[a]], simplify = FALSE))
  })
  if (identical(unname(settings["sampler"]), "published")) {
    warning("the published sampler's intervals are too narrow", call. = FALSE)
  }
  if (!isTRUE(max(fit$individual_rhat) < 1.05)) {
    warning(sprintf("R-hat reaches %.3f; raise draws", max(fit$individual_rhat)), call. = FALSE)
  }
  c(fit, seed = seed)
}

hbest_spectrum <- function(fit, freqs = seq(0, fs / 2, length.out = 129), fs = 1, group = 1,
                           series = NULL, prob = 0.95) {
  if (any(freqs < 0 | freqs > fs / 2)) refuse("freqs must lie from 0 to fs / 2")
  draws <- if (is.null(series)) fit$population[, , group, , drop = FALSE] else fit[["individual"]][, , series, , drop = FALSE]
  if (is.null(draws) || dim(draws)[3] != 1) refuse("name one group, or one series whose draws were kept")
  size <- dim(draws)[4]
  basis <- cbind(1, sqrt(2) * cos(outer(2 * pi * freqs / fs, seq_len(size - 1))))
  curves <- basis %*% t(matrix(draws, ncol = size)) + log(2 / fs)
  ends <- apply(curves, 1, stats::quantile, c(1 - prob, 1 + prob) / 2)
  data.frame(frequency = freqs, estimate = exp(rowMeans(curves)), lower = exp(ends[1, ]), upper = exp(ends[2, ]))
}
