"""The range of frequencies that a fit covers."""

from dataclasses import dataclass

import numpy as np

from hbest.base.checks import Array, positive, real
from hbest.base.errors import InputError


@dataclass(frozen=True)
class FrequencyRange:
    """The fitted frequencies, in Hz. The cosine basis spans them as angles from 0 to π."""

    fs: float
    fmin: float
    fmax: float

    @classmethod
    def checked(cls, fs: float, fmin: float | None, fmax: float | None) -> "FrequencyRange":
        """Validate the arguments of :func:`hbest.sample`."""
        fs = positive(fs, "fs")
        low = 0.0 if fmin is None else real(fmin, "fmin")
        high = fs / 2 if fmax is None else real(fmax, "fmax")
        if not 0 <= low < high <= fs / 2:
            raise InputError(
                f"fmin={low:g} and fmax={high:g} must rise within 0 to fs/2 = {fs / 2:g} Hz; "
                "check them, and fs"
            )
        return cls(fs, low, high)

    def angles(self, freqs: Array) -> Array:
        """Frequencies in Hz as angles."""
        return np.pi * np.clip((freqs - self.fmin) / (self.fmax - self.fmin), 0, 1)

    def frequencies(self, angles: Array) -> Array:
        """Angles as frequencies in Hz."""
        return self.fmin + angles / np.pi * (self.fmax - self.fmin)

    def contains(self, freqs: Array) -> np.ndarray:
        """Which frequencies lie in the range, allowing for rounding."""
        slack = 1e-12 * self.fmax
        return (freqs >= self.fmin - slack) & (freqs <= self.fmax + slack)

    @property
    def log_density_offset(self) -> float:
        """Add this to the paper's g to get the log of a one-sided density in units²/Hz."""
        return float(np.log(2 / self.fs))
