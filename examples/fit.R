# make capi && R CMD INSTALL r/hbest && Rscript examples/fit.R
library(hbest)

# Simulated AR(1) series of unequal length, each of variance 1 / (1 - 0.6^2).
set.seed(1)
series <- lapply(c(a = 600, b = 800, c = 1000, d = 1200), function(n) arima.sim(list(ar = 0.6), n))
fit <- hbest_sample(series, seed = 1)

spectrum <- hbest_spectrum(fit, series = "d")
variance <- mean(spectrum$estimate) / 2
cat(sprintf("The spectrum of d integrates to a variance of %.2f\n", variance))
stopifnot(abs(variance / var(series$d) - 1) < 0.1)
