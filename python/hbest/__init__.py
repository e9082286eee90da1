"""Power spectra of many time series at once, with honest uncertainty.

The method is HBEST (Lee, Coulter, Siegle, Bruce and Bhattacharya, arXiv:2511.19406).
"""

from hbest import bands, metrics, simulate
from hbest._core import __version__
from hbest.errors import (
    Cancelled,
    ConvergenceWarning,
    DataWarning,
    FileError,
    HbestError,
    HbestWarning,
    InputError,
    ModelWarning,
    ResourceError,
    TimedOut,
)
from hbest.fit import Fit
from hbest.prior import Prior
from hbest.sampling import sample

__all__ = [
    "Cancelled",
    "ConvergenceWarning",
    "DataWarning",
    "FileError",
    "Fit",
    "HbestError",
    "HbestWarning",
    "InputError",
    "ModelWarning",
    "Prior",
    "ResourceError",
    "TimedOut",
    "__version__",
    "bands",
    "metrics",
    "sample",
    "simulate",
]
