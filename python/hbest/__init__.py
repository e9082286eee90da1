"""Power spectra of many time series at once, with honest uncertainty.

The method is HBEST (Lee, Coulter, Siegle, Bruce and Bhattacharya, arXiv:2511.19406).
"""

from hbest import bands, hrv, metrics, simulate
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
from hbest.readers import ReadOptions, read_beats, read_series, read_subjects
from hbest.sampling import sample
from hbest.storage import load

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
    "ReadOptions",
    "ResourceError",
    "TimedOut",
    "__version__",
    "bands",
    "hrv",
    "load",
    "metrics",
    "read_beats",
    "read_series",
    "read_subjects",
    "sample",
    "simulate",
]
