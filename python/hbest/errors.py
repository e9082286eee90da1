"""The errors and warnings that hbest raises."""

from hbest.base.errors import (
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

__all__ = [
    "Cancelled",
    "ConvergenceWarning",
    "DataWarning",
    "DesignError",
    "FileError",
    "HbestError",
    "HbestWarning",
    "InputError",
    "ModelWarning",
    "ResourceError",
    "TimedOut",
]
