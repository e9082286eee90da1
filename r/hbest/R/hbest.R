# The functions are described in docs/other-languages.md.

refuse <- function(...) stop(sprintf(...), call. = FALSE)

caution <- function(...) warning(sprintf(...), call. = FALSE)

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

hbest_sample <- function(series, ..., model = "adaptive", taper = if (model == "adaptive") 0.1 else 0,
                         window = NULL, fs = 1) {
  if (is.matrix(series)) refuse("give a list of series; for a matrix's columns, use asplit(x, 2)")
  if (!is.list(series)) series <- list(series)
  transformed <- if (is.null(window)) hbest_periodogram else function(...) windowed(round(window * fs), ...)
  hbest_sample_periodograms(Map(transformed, series, taper, series_names(series)), ..., model = model)
}

# The periodograms of windows of `size` points. What is left is one too, if at least half as long.
windowed <- function(size, x, taper, name) {
  if (!isTRUE(size >= 16)) refuse("a window needs 16 points; check window and fs")
  parts <- unname(split(x, (seq_along(x) - 1) %/% size))
  kept <- lengths(parts) >= max(size / 2, 16)
  if (!any(kept)) refuse("series '%s' is under half a window long; shorten the window", name)
  if (!all(kept)) caution("the last %d points of series '%s' are under half a window, and were left out", sum(lengths(parts)[!kept]), name)
  list(windows = lapply(parts[kept], hbest_periodogram, taper, name))
}

# Values in the order of the series: by name where both have names.
aligned <- function(values, keys, series, what) {
  if (!is.null(keys) && !is.null(names(series))) values <- values[match(names(series), keys)]
  if (length(values) != length(series) || anyNA(values)) {
    refuse("%s needs one value for each series, with none missing", what)
  }
  values
}

# The series or their windows, with the labels of each, as the C side takes them.
request_data <- function(periodograms, factors, covariates) {
  windows <- lapply(periodograms, function(p) if (is.null(p[["windows"]])) list(p) else p[["windows"]])
  owners <- rep(seq_along(windows), lengths(windows))
  part <- function(field) lapply(unlist(windows, recursive = FALSE), function(p) as.numeric(p[[field]]))
  data <- list(
    names = series_names(periodograms)[owners], angles = part("angles"), ordinates = part("ordinates"),
    weights = vapply(part("weight"), function(w) c(w, 1)[1], 0),
    covariates = lapply(covariates, `[`, owners),
    recordings = if (is.null(periodograms[[1]][["windows"]])) integer() else owners
  )
  uneven <- lengths(data$angles) != lengths(data$ordinates)
  if (any(uneven)) refuse("series '%s' needs one angle for each ordinate", data$names[uneven][1])
  c(data, lapply(factors, function(f) if (is.null(f)) integer() else as.integer(f)[owners]))
}

as_settings <- function(settings) {
  if (any(lengths(settings) != 1) || !all(nzchar(names(settings)))) {
    refuse("give each setting by name, with one value, such as draws = 2000")
  }
  vapply(settings, format, "", digits = 17, scientific = FALSE, decimal.mark = ".")
}

hbest_sample_periodograms <- function(periodograms, ..., groups = NULL, covariates = NULL,
                                      subjects = NULL, conditions = NULL,
                                      seed = sample.int(.Machine$integer.max, 1)) {
  if (!length(periodograms)) refuse("there are no series; give a list of them")
  if (is.null(groups)) groups <- rep("all", length(periodograms))
  factors <- list(groups = groups, subjects = subjects, conditions = conditions)
  factors <- Map(function(x, what) if (!is.null(x)) factor(aligned(x, names(x), periodograms, what)), factors, names(factors))
  covariates <- as.data.frame(covariates)
  keys <- if (.row_names_info(covariates) > 0) rownames(covariates)
  covariates <- lapply(covariates, function(x) {
    if (!is.numeric(x)) refuse("covariates must be numeric; code factors with model.matrix()")
    as.numeric(aligned(x, keys, periodograms, "each covariate"))
  })
  settings <- as_settings(list(seed = seed, ...))

  data <- request_data(periodograms, factors, covariates)
  arrays <- .Call(C_sample, data, settings)
  if (is.null(arrays)) {
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
  }
  known <- list(
    series = series_names(periodograms), group = levels(factors$groups), condition = levels(factors$conditions),
    covariate = names(covariates), figure = c("rhat", "ess"), check = c("passed", "odd_series"),
    setting = c("tune", "thin", "individual_thin")
  )
  fit <- lapply(arrays, function(values) {
    axes <- strsplit(attr(values, "axes"), ",")[[1]]
    array(aperm(values), rev(dim(values)), sapply(axes, function(a) known[[a]], simplify = FALSE))
  })
  if (identical(unname(settings["sampler"]), "published")) {
    warning("the published sampler's intervals are too narrow", call. = FALSE)
  }
  report_verdict(fit)
  structure(c(fit, seed = seed), data = data)
}

# The core has judged the fit. This words what it found.
report_verdict <- function(fit) {
  odd <- fit$verdict[["odd_series"]]
  if (fit$verdict[["passed"]] == 1 && odd == 0) {
    return(invisible())
  }
  whole <- if (fit$verdict[["passed"]] == 1) "only some series' own spectra are in doubt" else "the whole fit is in doubt"
  if (!is.null(fit[["misfit"]])) {
    caution(
      "the variational approximation failed its check for %d series, and %s (see misfit and sampling_error); use sampler = \"fast\", which is exact",
      as.integer(odd), whole
    )
  } else {
    caution(
      "the chains may not have converged, and %s: the population's R-hat is %.3f and its ESS %.0f, and a series' R-hat reaches %.3f; raise draws",
      whole, fit$convergence[1], fit$convergence[2], max(fit$individual_rhat, fit[["window_rhat"]])
    )
  }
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
