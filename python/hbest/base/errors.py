"""The errors and warnings that hbest raises."""


class HbestError(Exception):
    """Base of every error that hbest raises on purpose."""


class InputError(HbestError, ValueError):
    """A series, a setting or another argument cannot be used."""


class FileError(InputError):
    """A file cannot be read or written, or could be read in more than one way."""


class DesignError(InputError):
    """The study's design cannot answer the question, as when there are too few people."""


class ResourceError(HbestError, MemoryError):
    """The fit needs more memory or threads than can be had."""


class Cancelled(HbestError):
    """The fit was stopped before it finished. There are no partial results."""


class TimedOut(Cancelled, TimeoutError):
    """The fit ran past its ``timeout``."""


class HbestWarning(UserWarning):
    """Base of every warning that hbest gives."""


class ConvergenceWarning(HbestWarning):
    """The chains have not mixed well enough to trust the summaries."""


class DataWarning(HbestWarning):
    """Part of the data was left out, or cannot support what was asked of it."""


class ModelWarning(HbestWarning):
    """The model or sampler is a poor match for the data or the question."""


def revived(pairs: list[list[str]]) -> list[HbestWarning]:
    """Warnings from the name of each one's class and its message, as files hold them."""
    kinds = {kind.__name__: kind for kind in HbestWarning.__subclasses__()}
    return [kinds.get(kind, HbestWarning)(message) for kind, message in pairs]
