"""Power spectra of many time series at once, with honest uncertainty.

The method is HBEST (Lee, Coulter, Siegle, Bruce and Bhattacharya, arXiv:2511.19406).
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hbest import _released, bands, eeg, hrv, metrics, simulate
from hbest import errors as errors
from hbest._core import __version__
from hbest.errors import (
    Cancelled,
    ConvergenceWarning,
    DataWarning,
    DesignError,
    FileError,
    HbestError,
    HbestWarning,
    InputError,
    ModelWarning,
    ResourceError,
    TimedOut,
)
from hbest.fit import Fit, load
from hbest.inputs.prior import Prior
from hbest.many import Batch, Job, sample_many
from hbest.readers import ReadOptions, read_beats, read_series, read_subjects
from hbest.reference import Reference, load_reference
from hbest.sampling import sample
from hbest.scores import Scores

__all__ = [
    "Batch",
    "Cancelled",
    "ConvergenceWarning",
    "DataWarning",
    "DesignError",
    "FileError",
    "Fit",
    "HbestError",
    "HbestWarning",
    "InputError",
    "Job",
    "ModelWarning",
    "Prior",
    "ReadOptions",
    "Reference",
    "ResourceError",
    "Scores",
    "TimedOut",
    "__version__",
    "bands",
    "eeg",
    "hrv",
    "load",
    "load_reference",
    "metrics",
    "read_beats",
    "read_series",
    "read_subjects",
    "sample",
    "sample_many",
    "simulate",
]

_released.register()

if TYPE_CHECKING:
    from hbest import plots as plots
    from hbest import report as report
else:

    def __getattr__(name: str) -> object:
        """Load the modules that need Matplotlib only when they are used."""
        if name in ("plots", "report"):
            return import_module(f"hbest.{name}")
        raise AttributeError(f"module 'hbest' has no attribute {name!r}")
