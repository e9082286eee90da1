"""The errors and warnings that hbest raises."""

from hbest.base.errors import (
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

__all__ = [
    "Cancelled",
    "ConvergenceWarning",
    "DataWarning",
    "FileError",
    "HbestError",
    "HbestWarning",
    "InputError",
    "ModelWarning",
    "ResourceError",
    "TimedOut",
]
