"""Keeping what has been worked out for one length of series, since the next is often as long."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar
from weakref import WeakValueDictionary

from hbest.base.checks import Array

Rest = ParamSpec("Rest")
Result = TypeVar("Result")
# So many results, for so many points at most, bound what one function keeps to a few megabytes.
_KEPT, _LONGEST = 8, 2**17
_SHARED: WeakValueDictionary[int, Array] = WeakValueDictionary()


def by_length(
    make: Callable[Concatenate[int, Rest], Result],
) -> Callable[Concatenate[int, Rest], Result]:
    """Keeps the latest results of a function whose first argument is a length. They are arrays or
    tuples of arrays, and are made read-only."""

    def frozen(*arguments: Any, **named: Any) -> Any:
        result: Any = make(*arguments, **named)
        for array in result if isinstance(result, tuple) else [result]:
            array.flags.writeable = False
        return result

    kept = lru_cache(_KEPT)(frozen)

    @wraps(make)
    def recalled(n: int, /, *arguments: Any, **named: Any) -> Any:
        return (kept if n <= _LONGEST else frozen)(n, *arguments, **named)

    return recalled


def shared(values: Array) -> Array:
    """A read-only array equal to ``values``, and the same one for all who hold its like."""
    own = values.tobytes()
    known = _SHARED.setdefault(hash(own), values)
    known.flags.writeable = False
    return known if known is values or known.tobytes() == own else values
