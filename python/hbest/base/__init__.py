"""The compiled core, errors, argument checks, safe writing, memory and progress."""

from hbest import _core as core

__all__ = ["core"]
