"""Simulated series with known spectra: the paper's settings, and general ARMA."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hbest.base.checks import Array, positive, real, whole
from hbest.base.errors import InputError
from hbest.inputs.vectors import as_vector
from hbest.posterior.curves import basis

Lengths: TypeAlias = int | Sequence[int]
Seed: TypeAlias = int | np.random.Generator | None
LogSpectrum: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True)
class Simulation:
    """Simulated series and their true spectra.

    Attributes
    ----------
    series
        One 1-D array for each series. Pass this to :func:`hbest.sample`.
    truths
        For each series, its log spectrum as a function of angles in [0, π].
    groups
        Each series' group, if there are any.
    """

    series: list[Array] = field(repr=False)
    truths: list[LogSpectrum] = field(repr=False)
    groups: list[str] | None = None

    def log_spectrum(self, angles: ArrayLike) -> Array:
        """The true log spectra on the paper's scale, with shape (series, angle)."""
        return np.array([truth(as_vector(angles, "angles")) for truth in self.truths])

    def spectrum(self, freqs: ArrayLike, fs: float = 1.0) -> Array:
        """The true one-sided densities in units²/Hz, with shape (series, frequency)."""
        angles = 2 * np.pi * as_vector(freqs, "freqs") / positive(fs, "fs")
        return 2 / fs * np.exp(self.log_spectrum(angles))


def gaussian(
    log_spectra: Sequence[LogSpectrum], n: Lengths, *, standardise: bool = False, seed: Seed = None
) -> Simulation:
    """A stationary Gaussian series for each log spectrum, a function of angles in [0, π].

    Each is cut from a much longer circular series, so it leaks as a real recording does. With
    ``standardise``, it gets mean 0 and variance 1, and its truth is lowered to match.
    """
    rng = np.random.default_rng(seed)
    series, truths = [], []
    for truth, length in zip(log_spectra, _lengths(n, len(log_spectra)), strict=True):
        size = 2 ** int(np.ceil(np.log2(2 * length + 8192)))
        amplitude = np.exp(truth(np.linspace(0, np.pi, size // 2 + 1)) / 2)
        values = np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * amplitude)[:length].copy()
        if standardise:
            truth = partial(_lowered, truth, np.log(values.var(ddof=1)))
            values = (values - values.mean()) / values.std(ddof=1)
        series.append(values)
        truths.append(truth)
    return Simulation(series, truths)


def arma(
    ar: Sequence[float] = (),
    ma: Sequence[float] = (),
    *,
    sigma: float = 1.0,
    n_series: int = 15,
    n: Lengths = 1000,
    standardise: bool = False,
    seed: Seed = None,
) -> Simulation:
    """x[t] = Σ ar[k] x[t-1-k] + e[t] + Σ ma[k] e[t-1-k], where e has SD ``sigma``."""
    phi, theta = as_vector(ar, "ar"), as_vector(ma, "ma")
    if np.isnan(np.r_[phi, theta]).any() or (np.abs(np.roots(np.r_[1, -phi])) > 0.999).any():
        raise InputError(f"ar={ar} and ma={ma} must be numbers with every AR root within 0.999")
    truth = partial(_arma, phi, theta, positive(sigma, "sigma"))
    return gaussian([truth] * whole(n_series, "n_series", 1), n, standardise=standardise, seed=seed)


def ma4(
    variation: Literal["none", "moderate", "high"] = "none",
    *,
    n_series: int = 15,
    n: Lengths = 1000,
    standardise: bool = True,
    seed: Seed = None,
) -> Simulation:
    """The paper's conditional MA(4), whose first coefficient varies between series."""
    spread = 0.3 * _choose(variation, none=0.0, moderate=0.15, high=0.3)
    rng = np.random.default_rng(seed)
    firsts = rng.normal(-0.3, spread, whole(n_series, "n_series", 1))
    truths = [partial(_arma, np.zeros(0), np.array([x, -0.6, -0.3, 0.6]), 1.0) for x in firsts]
    return gaussian(truths, n, standardise=standardise, seed=rng)


def ar2_mixture(
    *, n_series: int = 15, n: Lengths = 1000, standardise: bool = True, seed: Seed = None
) -> Simulation:
    """The paper's sum of two AR(2) processes, whose peaks vary between series."""
    rng = np.random.default_rng(seed)
    truths = []
    for _ in range(whole(n_series, "n_series", 1)):
        slow = _peak(rng.uniform(0.2, 0.23), rng.uniform(0.1, 0.2))
        fast = _peak(np.pi / 5 + rng.uniform(-0.1, 0.1), 0.15)
        truths.append(partial(_sum, [slow, fast]))
    return gaussian(truths, n, standardise=standardise, seed=rng)


def hierarchical(
    variation: Literal["moderate", "high"] = "moderate",
    *,
    n_series: int = 15,
    n: Lengths | None = None,
    standardise: bool = False,
    seed: Seed = None,
) -> Simulation:
    """The paper's hierarchical setting, with log spectra in the span of 15 cosines.

    By default a fifth of the series have 1,200 points, and the rest 300 (moderate) or 600 (high).
    """
    kappa = _choose(variation, moderate=0.1, high=1.0)
    count, rng = whole(n_series, "n_series", 1), np.random.default_rng(seed)
    if n is None:
        n = [300 if variation == "moderate" else 600] * (count - count // 5) + [1200] * (count // 5)
    sd = rng.uniform(3, 8) / np.sqrt(4 * np.pi) / np.arange(1, 16)
    shared = rng.normal(0, np.r_[np.sqrt(50 / 3), sd])
    truths: list[LogSpectrum] = []
    while len(truths) < count:
        zeta = rng.uniform(1, 1.1)
        if rng.uniform() < np.exp((1 - zeta**2) / 2):  # Rejection, for the truncated normal.
            own = np.sqrt(kappa) * np.r_[np.sqrt(0.005), sd * np.sqrt(zeta**2 - 1)]
            truths.append(partial(_cosines, shared + rng.normal(0, own)))
    return gaussian(truths, n, standardise=standardise, seed=rng)


def cohort(
    hf_gains: dict[str, float] | None = None,
    *,
    per_group: int = 15,
    n: Lengths | None = None,
    seed: Seed = None,
) -> Simulation:
    """Heart-rate-like series in ms at 1 Hz, in groups that differ by a known factor.

    People differ in level, slope, and the place and height of an LF and an HF peak. A group's gain
    multiplies its spectra by exactly that factor at 0.275 Hz, and by less away from the HF band:
    see :func:`cohort_effect`. By default the series have 300 to 1,200 points.
    """
    gains = {"control": 1.0, "treated": 2.5} if hf_gains is None else hf_gains
    rng = np.random.default_rng(seed)
    groups = [group for group in gains for _ in range(whole(per_group, "per_group", 1))]
    truths = []
    for group in groups:
        slow = partial(_arma, np.array([rng.uniform(0.8, 0.92)]), np.zeros(0), 9.0)
        lf = _peak(2 * np.pi * rng.uniform(0.08, 0.11), 0.15, 3.0 * rng.lognormal(0, 0.3))
        hf = _peak(2 * np.pi * rng.uniform(0.22, 0.3), 0.15, 7.0 * rng.lognormal(0, 0.3))
        person = partial(_lowered, partial(_sum, [slow, lf, hf]), rng.normal(0, 0.5))
        truths.append(partial(_with_effect, person, positive(gains[group], "a gain")))
    lengths = rng.integers(300, 1201, len(groups)).tolist() if n is None else n
    return Simulation(gaussian(truths, lengths, seed=rng).series, list(truths), groups)


def heartbeats(
    people: int = 200, seconds: float = 600.0, *, seed: Seed = None
) -> tuple[list[Array], dict[str, list[Any]]]:
    """Each person's intervals in ms, and their covariates ``age`` and ``sex``.

    LF and HF power fall with age and level off, people differ more as they age, and each one's
    power wanders from minute to minute. It is for trying out a reference, and is no norm.
    """
    rng, fs, length = np.random.default_rng(seed), 4.0, positive(seconds, "seconds")
    ages = rng.integers(20, 81, whole(people, "people", 1)).tolist()
    sexes = rng.choice(["female", "male"], people).tolist()
    if (n := round(fs * length) + 1) * people > 1e8:
        raise InputError(f"{people} people for {length:g} s are too many; ask for less")
    freqs, recordings = np.fft.rfftfreq(size := 2 * n + 2048, 1 / fs), []

    def noise(centre: float, width: float) -> Array:
        """Of variance 1, with a peak at ``centre`` Hz."""
        gain = 1 / (1 + ((freqs - centre) / width) ** 2)
        own = np.fft.irfft(np.fft.rfft(rng.normal(size=size)) * gain, size)
        return np.asarray(own[:n] / np.sqrt(np.mean(gain**2)))

    for age, sex in zip(ages, sexes, strict=True):
        fall = 1 - np.exp((20 - age) / 30)
        level = rng.normal(0, 0.6 + 0.4 * fall)
        rhythms = [
            (6.8 - fall, 0.0, 0.02),
            (6.8 - 1.8 * fall + 0.25 * (sex == "male"), rng.uniform(0.08, 0.11), 0.025),
            (6.8 - 2.6 * fall, rng.uniform(0.2, 0.32), 0.03),
        ]
        logs = np.full(n, 6.8 + 0.05 * level + rng.normal(0, 0.08))
        for power, centre, width in rhythms:
            wandering = power + level + rng.normal(0, 0.4) + 0.5 * noise(0, 0.003)
            logs += 0.2 * np.tanh(np.exp(wandering / 2) * noise(centre, width) / 200)
        phases = np.cumsum(1000 * np.exp(-logs)) / fs
        times = np.interp(np.arange(phases[0], phases[-1]), phases, np.arange(n) / fs)
        jitter = rng.lognormal(2.1 + (level - fall) / 2, 0.3) * rng.normal(size=len(times) - 1)
        recordings.append(1000 * np.diff(times) + jitter)
    return recordings, {"age": ages, "sex": sexes}


def cohort_effect(gain: float, angles: ArrayLike) -> Array:
    """What a gain of :func:`cohort` adds to the log spectrum at these angles."""
    freqs = as_vector(angles, "angles") / (2 * np.pi)
    effect: Array = np.log(real(gain, "gain")) * np.exp(-(((freqs - 0.275) / 0.13) ** 4))
    return effect


def _with_effect(truth: LogSpectrum, gain: float, angles: Array) -> Array:
    return truth(angles) + cohort_effect(gain, angles)


def _lowered(truth: LogSpectrum, amount: float, angles: Array) -> Array:
    return truth(angles) - amount


def _sum(parts: list[LogSpectrum], angles: Array) -> Array:
    total: Array = np.logaddexp.reduce([part(angles) for part in parts])
    return total


def _cosines(coefficients: Array, angles: Array) -> Array:
    return basis(angles, len(coefficients)) @ coefficients


def _arma(ar: Array, ma: Array, sigma: float, angles: Array) -> Array:
    lag = np.exp(-1j * angles)
    response = np.polyval(np.r_[1, ma][::-1], lag) / np.polyval(np.r_[1, -ar][::-1], lag)
    log_spectrum: Array = 2 * np.log(np.maximum(sigma * np.abs(response), 1e-150))
    return log_spectrum


def _peak(angle: float, width: float, sigma: float = 1.0) -> LogSpectrum:
    ar = np.array([2 * np.cos(angle) * np.exp(-width), -np.exp(-2 * width)])
    return partial(_arma, ar, np.zeros(0), sigma)


def _lengths(n: Lengths, count: int) -> list[int]:
    lengths = [n] * count if np.ndim(n) == 0 else np.asarray(n).tolist()
    if len(lengths) != count:
        raise InputError(f"n has {len(lengths)} lengths for {count} series; give one, or one each")
    return [whole(length, "n", 2) for length in lengths]


def _choose(variation: str, **options: float) -> float:
    if variation not in options:
        raise InputError(f"variation must be one of {', '.join(options)}, not {variation!r}")
    return options[variation]
