# Band powers and their ratios, from the same code as Python's.

levels_of <- function(fit) {
  conditions <- dimnames(fit[["cell"]])$condition
  list(group = dimnames(fit$population)$group, condition = if (is.null(conditions)) "all" else conditions)
}

# Weights on a factor's levels: all on the one named, or else equal.
share <- function(levels, name) {
  if (is.null(name)) return(rep(1 / length(levels), length(levels)))
  if (!as.character(name) %in% levels) refuse("there is no '%s' here; choose from %s", name, toString(levels))
  as.numeric(levels == as.character(name))
}

cell <- function(fit, group, condition) {
  known <- levels_of(fit)
  as.numeric(kronecker(share(known$group, group), share(known$condition, condition)))
}

held_data <- function(fit) {
  if (is.null(attr(fit, "data"))) refuse("this fit does not hold its periodograms; fit it again")
  attr(fit, "data")
}

band_angles <- function(bands, fs) {
  if (!is.list(bands) || is.null(names(bands)) || any(lengths(bands) != 2)) {
    refuse("bands must be like list(HF = c(0.15, 0.4)), in Hz")
  }
  if (any(unlist(bands) < 0 | unlist(bands) > fs / 2)) refuse("bands must lie from 0 to fs / 2; check fs")
  lapply(bands, function(band) 2 * pi * band / fs)
}

pair <- function(fit, a, b, within) {
  if (identical(a, b)) refuse("both are '%s'; name two groups or two conditions", a)
  by_group <- as.character(a) %in% levels_of(fit)$group
  of <- function(name) if (by_group) cell(fit, name, within) else cell(fit, within, name)
  of(a) - of(b)
}

# A row for each band and each column of `weights`, or without weights for each band and series.
powers <- function(fit, bands, fs, prob, weights, columns) {
  data <- held_data(fit)
  angles <- band_angles(bands, fs)
  first <- function(names) aperm(fit[[intersect(names, names(fit))[1]]])
  question <- list(means = first(c("window_mean", "individual_mean")), prob = prob, count = nrow(fit$individual_mean))
  if (is.null(weights)) {
    question$spread <- first(c("window_cov", "individual_cov", "individual"))
  } else {
    weights <- rbind(as.matrix(weights), matrix(0, length(data$covariates), NCOL(weights)))
  }
  rows <- lapply(names(bands), function(band) {
    found <- t(.Call(C_powers, data, c(question, list(weights = weights, band = angles[[band]]))))
    cbind(band = band, stats::setNames(as.data.frame(found[, seq_along(columns), drop = FALSE]), columns))
  })
  do.call(rbind, rows)
}

hbest_band_power <- function(fit, bands, fs = 1, level = c("population", "individual"), within = NULL, prob = 0.95) {
  columns <- c("estimate", "lower", "upper")
  if (match.arg(level) == "individual") {
    return(cbind(series = rownames(fit$individual_mean), powers(fit, bands, fs, prob, NULL, columns)))
  }
  groups <- levels_of(fit)$group
  weights <- if (nrow(fit$individual_mean) > 1) do.call(cbind, lapply(groups, function(g) cell(fit, g, within)))
  cbind(group = groups, powers(fit, bands, fs, prob, weights, columns))
}

ratios <- c("ratio", "lower", "upper", "prob_greater")

hbest_compare <- function(fit, a, b, bands, fs = 1, within = NULL, prob = 0.95) {
  powers(fit, bands, fs, prob, pair(fit, a, b, within), ratios)
}

hbest_interaction <- function(fit, groups, conditions, bands, fs = 1, prob = 0.95) {
  if (length(unique(groups)) != 2 || length(unique(conditions)) != 2) refuse("name two groups and two conditions")
  response <- function(group) cell(fit, group, conditions[1]) - cell(fit, group, conditions[2])
  powers(fit, bands, fs, prob, response(groups[1]) - response(groups[2]), ratios)
}
