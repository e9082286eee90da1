# The test of whole spectra, from the same code as Python's.

# A column for each later level less each earlier one.
differences <- function(levels) {
  if (length(levels) < 2) return(matrix(0, 1, 0))
  apply(utils::combn(length(levels), 2), 2, function(two) replace(numeric(length(levels)), two, c(-1, 1)))
}

# Each term's contrasts, as columns of weights on the cells and then on the covariates.
terms_of <- function(fit, a, b, within) {
  known <- levels_of(fit)
  covariates <- names(held_data(fit)$covariates)
  padded <- function(weights) rbind(as.matrix(weights), matrix(0, length(covariates), NCOL(weights)))
  if (!is.null(a)) return(stats::setNames(list(padded(pair(fit, a, b, within))), paste(a, "/", b)))
  groups <- differences(known$group)
  conditions <- differences(known$condition)
  terms <- lapply(list(
    groups = kronecker(groups, share(known$condition, NULL)),
    conditions = kronecker(share(known$group, NULL), conditions),
    interaction = kronecker(groups, conditions)
  ), function(weights) if (ncol(weights)) padded(weights))
  cells <- numeric(prod(lengths(known)))
  effects <- lapply(seq_along(covariates), function(at) matrix(c(cells, seq_along(covariates) == at)))
  c(Filter(Negate(is.null), terms), stats::setNames(effects, covariates))
}

hbest_test <- function(fit, a = NULL, b = NULL, within = NULL, bands = NULL, fs = 1, resamples = 1999,
                       seed = fit$seed, threads = NULL) {
  if (is.null(a) != is.null(b) || (is.null(a) && !is.null(within))) {
    refuse("name two groups or two conditions as a and b, or leave out a, b and within")
  }
  if (!isTRUE(resamples >= 1 && resamples < 2^31 && resamples %% 1 == 0)) refuse("resamples must be a whole number, such as 1999")
  terms <- terms_of(fit, a, b, within)
  if (!length(terms)) refuse("there is nothing to compare; pass groups, conditions or covariates to hbest_sample()")
  question <- list(
    bands = as.numeric(if (!is.null(bands)) unlist(band_angles(bands, fs))), resamples = resamples,
    settings = as_settings(c(list(seed = seed), threads = threads))
  )
  found <- lapply(terms, function(weights) .Call(C_test, held_data(fit), c(question, list(weights = weights))))
  refused <- vapply(found, is.character, TRUE)
  reasons <- sprintf("'%s' cannot be tested, because %s", names(terms)[refused], unlist(found[refused]))
  if (all(refused)) refuse("%s", paste(reasons, collapse = ". Also, "))
  for (reason in reasons) caution("%s", reason)
  found[refused] <- list(c(NA, NA, 0))
  figures <- do.call(rbind, found)
  for (at in which(figures[, 3] > 0)) {
    caution("%d of the comparisons in '%s' had to be left out; test each pair to see why", figures[at, 3], names(terms)[at])
  }
  data.frame(term = names(terms), statistic = figures[, 1], p_value = figures[, 2], row.names = NULL)
}
