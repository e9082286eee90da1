"""Keeps released pickles opening: each names its classes by the module that held them then."""

import sys
from importlib import import_module

_MOVED = {
    "hbest.design": "hbest.inputs.design",
    "hbest.hrv.beats": "hbest.inputs.beat_timing",
    "hbest.hrv.resampling": "hbest.preparation.resampling",
    "hbest.inputs.beats": "hbest.inputs.beat_timing",
    "hbest.periodogram": "hbest.preparation.periodogram",
    "hbest.prior": "hbest.inputs.prior",
    "hbest.readers.recording": "hbest.readers.options",
}


def register() -> None:
    """Let each earlier module name stand for the module that took its place."""
    for old, new in _MOVED.items():
        sys.modules.setdefault(old, import_module(new))
