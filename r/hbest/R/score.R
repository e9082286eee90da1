# One recording against a reference cohort, from the same code as Python's.

hbest_load_reference <- function(path) {
  if (!is.character(path) || length(path) != 1 || is.na(path)) refuse("path must be one file name")
  structure(stats::setNames(.Call(C_reference, path.expand(path)), c("pointer", "edges")), class = "hbest_reference")
}

covariate_texts <- function(covariates) {
  covariates <- as.list(covariates)
  if (length(covariates) && (is.null(names(covariates)) || any(lengths(covariates) != 1))) {
    refuse("covariates must be one person's, like list(age = 54, sex = 'female')")
  }
  as_text <- function(x) if (is.na(x)) "" else if (is.numeric(x)) sprintf("%.17g", x + 0) else as.character(x)
  vapply(covariates, as_text, "")
}

hbest_score <- function(reference, x, covariates = list(), bands = list(LF = c(0.04, 0.15), HF = c(0.15, 0.4)),
                        fs = NULL, prob = 0.95) {
  if (!inherits(reference, "hbest_reference")) refuse("reference must come from hbest_load_reference()")
  if (!is.numeric(x) || NCOL(x) != 1) refuse("x must be one numeric vector, with NA for a gap")
  if (!is.null(fs) && !isTRUE(fs > 0)) refuse("fs must be a rate in Hz, or NULL for heartbeats")
  if (!is.list(bands) || (length(bands) && is.null(names(bands))) || !all(lengths(bands) %in% c(2, 4)) || anyNA(unlist(bands))) {
    refuse("bands must be like list(HF = c(0.15, 0.4)), in Hz; a ratio has four edges")
  }
  texts <- covariate_texts(covariates)
  edges <- reference$edges
  cells <- rbind(edges[-length(edges)], edges[-1], NA, NA)
  asked <- cbind(vapply(bands, function(band) as.numeric(band)[1:4], numeric(4)), cells)
  found <- .Call(
    C_score, reference$pointer, as.numeric(x), if (is.null(fs)) 0 else as.numeric(fs),
    as.character(names(texts)), unname(texts), asked, as.numeric(prob)
  )
  figures <- stats::setNames(as.data.frame(t(found[[1]])), c("estimate", "lower", "upper", "centile"))
  named <- seq_len(ncol(asked)) <= length(bands)
  table <- data.frame(band = as.character(names(bands)), figures[named, ], flag = found[[2]][named], row.names = NULL)
  spectrum <- data.frame(frequency = colMeans(cells[1:2, ]), figures[!named, ], row.names = NULL)
  spectrum[2:4] <- spectrum[2:4] / diff(edges)
  flags <- strsplit(found[[4]], "\n", fixed = TRUE)[[1]]
  for (flag in c(flags, sprintf("%s: %s", table$band, table$flag)[nzchar(table$flag)])) caution("%s", flag)
  test <- found[[3]]
  list(bands = table, spectrum = spectrum, seconds = test[1], statistic = test[2], p_value = test[3], flags = flags)
}
