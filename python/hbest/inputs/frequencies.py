"""The range of frequencies that a fit covers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hbest.base.caches import by_length
from hbest.base.checks import Array, positive, real
from hbest.base.errors import InputError


class Default(float):
    """An edge of the range that nobody asked for, so that filters may move it."""


def is_default(edge: float | None) -> bool:
    """Whether filters may move this ``fmin`` or ``fmax``."""
    return edge is None or isinstance(edge, Default)


@dataclass(frozen=True)
class FrequencyRange:
    """The fitted frequencies, in Hz. The cosine basis spans them as angles from 0 to π.

    Attributes
    ----------
    exclude
        Spans within the range whose ordinates are left out.
    exponent
        Every spectrum has the known factor (f / fmin) ** -exponent.
    wanted
        The range that would have been fitted, if filters have narrowed it.
    """

    fs: float
    fmin: float
    fmax: float
    exclude: tuple[tuple[float, float], ...] = ()
    exponent: float = 0.0
    wanted: tuple[float, float] | None = None

    @classmethod
    def checked(
        cls, fs: float, fmin: float | None, fmax: float | None, exclude: Any = None
    ) -> "FrequencyRange":
        """Validate the arguments of :func:`hbest.sample`."""
        fs = positive(fs, "fs")
        low = 0.0 if fmin is None else real(fmin, "fmin")
        high = fs / 2 if fmax is None else real(fmax, "fmax")
        if not 0 <= low < high <= fs / 2:
            raise InputError(
                f"fmin={low:g} and fmax={high:g} must rise within 0 to fs/2 = {fs / 2:g} Hz; "
                "check them, and fs"
            )
        return cls(fs, low, high, _spans(exclude))

    def angles(self, freqs: Array) -> Array:
        """Frequencies in Hz as angles."""
        return np.pi * np.clip((freqs - self.fmin) / (self.fmax - self.fmin), 0, 1)

    def frequencies(self, angles: Array) -> Array:
        """Angles as frequencies in Hz."""
        return self.fmin + angles / np.pi * (self.fmax - self.fmin)

    def contains(self, freqs: Array) -> NDArray[np.bool_]:
        """Which frequencies lie in the range, allowing for rounding."""
        slack = 1e-12 * self.fmax
        return (freqs >= self.fmin - slack) & (freqs <= self.fmax + slack)

    def is_wanted(self, freqs: Array) -> NDArray[np.bool_]:
        """Which frequencies lie in the range, or would but for filters."""
        low, high = self.wanted or (self.fmin, self.fmax)
        return replace(self, fmin=low, fmax=high).contains(freqs)

    def observed(self, freqs: Array) -> NDArray[np.bool_]:
        """Which frequencies lie in the range, and are not excluded."""
        kept = self.contains(freqs)
        for low, high in self.exclude:
            kept &= (freqs < low) | (freqs > high)
        return kept

    def fourier(self, n: int) -> tuple[NDArray[np.intp], Array]:
        """The numbers j of the fitted Fourier frequencies of ``n`` points, and their angles."""
        return _fourier(n, self)

    @property
    def power_law(self) -> tuple[float, float]:
        """The knee and the exponent, as the core takes them."""
        return (np.pi * self.fmin / (self.fmax - self.fmin) or 1.0), self.exponent

    def log_offset(self, freqs: Array) -> Array:
        """Add this to the cosines' sum to get the log of a one-sided density in units²/Hz."""
        law = -self.exponent * np.log(freqs / self.fmin) if self.exponent else np.zeros(len(freqs))
        offset: Array = np.log(2 / self.fs) + law
        return offset


@by_length
def _fourier(n: int, band: FrequencyRange) -> tuple[NDArray[np.intp], Array]:
    low, high = band.fmin / band.fs, band.fmax / band.fs
    kept = np.arange(max(int(low * n), 1), min(int(high * n) + 1, n // 2) + 1)
    kept = kept[band.observed(kept / n * band.fs)]
    # In cycles a sample, so that the rate alone changes no angle.
    return kept, np.pi * ((kept / n - low) / (high - low)).clip(0, 1)


def _spans(exclude: Any) -> tuple[tuple[float, float], ...]:
    try:
        pairs = np.array([] if exclude is None else exclude, dtype=float).reshape(-1, 2)
    except (TypeError, ValueError):
        pairs = np.full((1, 2), np.nan)
    if not (np.isfinite(pairs).all() and (pairs[:, 0] < pairs[:, 1]).all()):
        raise InputError(f"exclude must be spans in Hz, such as [(48, 52)], not {exclude!r}")
    return tuple((low, high) for low, high in pairs.tolist())
