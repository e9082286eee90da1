from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]
_Bands: TypeAlias = Sequence[Sequence[float]]

__version__: str
INSTRUCTION_SET: str
MAX_SERIES: int
LONGEST_TRANSFORM: int
MAX_ORDINATES: int
MAX_RESAMPLES: int
#: Without windows, and with them.
LEAST_LINED_BASIS: list[int]
MAX_RHAT: float
MIN_ESS: float
MIN_ACCEPTANCE: float
MAX_MISFIT: list[float]
MAX_SAMPLING_ERROR: list[float]
MAX_INDIVIDUAL_RHAT: float
MAX_GAP: list[float]
STRETCHES: tuple[float, float, float]
REFERENCE_VERSION: int
EXTRAS: int
OWN_SCALES: int
SKEWED: int
SWING: float
BURST: float

class Data:
    def __init__(
        self,
        series: Sequence[tuple[str, _Array, _Array, float]],
        groups: Sequence[int],
        covariates: Sequence[Sequence[float]],
        subjects: Sequence[int] = ...,
        conditions: Sequence[int] = ...,
        recordings: Sequence[int] = ...,
        power_law: tuple[float, float] = ...,
    ) -> None: ...
    def name_covariates(self, names: Sequence[str]) -> None: ...
    def auto_basis(self) -> int: ...
    def basis_limit(self) -> int | None: ...

_Request: TypeAlias = tuple[Sequence[tuple[Data, Sequence[int]]], int, int, int]
_Periodograms: TypeAlias = Sequence[Sequence[tuple[_Array, _Array, float]]]
_Span: TypeAlias = tuple[float, float]
_LeftOut: TypeAlias = list[tuple[int, int, str]]
_Transients: TypeAlias = tuple[list[list[int]], float, bool]

def available_threads() -> int: ...
def check_settings(options: Sequence[tuple[str, str]]) -> None: ...
def sample(
    data: Data, options: Sequence[tuple[str, str]], monitor: Callable[[int, int], object]
) -> list[tuple[str, list[str], _Array]]: ...
def classify(intervals: _Array, limits: Sequence[float]) -> NDArray[np.uint8]: ...
def running_median(values: _Array, reach: int) -> _Array: ...
def interpolated(times: _Array, intervals: _Array, clock: _Array) -> _Array: ...
def transforms(rows: _Array, width: int, length: int, count: int) -> NDArray[np.complex128]: ...
def powers(rows: _Array, window: _Array, terms: int, length: int, count: int) -> _Array: ...
def lagged_products(rows: _Array, width: int) -> _Array: ...
def numbers(text: bytes) -> _Array | None: ...
def csv_rows(
    columns: Sequence[_Array | tuple[NDArray[np.intp], Sequence[bytes]]], start: int, stop: int
) -> bytes: ...
def band_sums(data: Data, means: _Array, bands: _Bands) -> _Array: ...
def own_powers(
    data: Data, means: _Array, covariances: _Array, bands: _Bands, threads: int | None = ...
) -> tuple[_Array, _Array]: ...
def typical(data: Data, means: _Array, values: _Array) -> _Array: ...
def contrasts(
    data: Data, means: _Array, values: _Array, weights: _Array, together: bool = ...
) -> _Array: ...
def parts(
    data: Data,
    fitted: _Span,
    range: _Span,
    skipped: Sequence[_Span],
    peak: _Span,
    threads: int | None,
) -> tuple[_Array, list[list[list[list[float]]]]]: ...
def transients(
    values: _Array, fs: float, n: int, bins: Sequence[int]
) -> tuple[_Transients, _Transients]: ...
def frame_sizes(values: _Array, n: int, bins: Sequence[int]) -> _Array: ...
def unborrowed(data: Data, means: _Array, threads: int | None = ...) -> _Array: ...
def covariances(draws: _Array, threads: int | None = ...) -> _Array: ...
def drawn_intervals(
    draws: _Array, angles: Sequence[float], prob: float, threads: int | None = ...
) -> _Array: ...
def normal_intervals(
    means: _Array,
    covariances: _Array,
    angles: Sequence[float],
    prob: float,
    threads: int | None = ...,
) -> _Array: ...
def test(
    request: _Request,
    periodograms: _Periodograms,
    weights: _Array,
    bands: _Bands,
    ratios: Sequence[Sequence[int]],
) -> tuple[float, float, int, _LeftOut]: ...
def regions(
    request: _Request,
    periodograms: _Periodograms,
    weights: _Array,
    neighbours: Sequence[Sequence[int]],
) -> list[tuple[list[float], float, _Array, NDArray[np.int32], _LeftOut]]: ...
def doubts(request: _Request, weights: _Array) -> list[str | None]: ...
def bounds(
    request: _Request, values: Sequence[_Array], weights: _Array, together: bool, prob: float
) -> _Array: ...

_Covariates: TypeAlias = Sequence[tuple[str, str]]
_Edges: TypeAlias = Sequence[tuple[_Span, _Span | None]]

def excerpts(segments: list[_Array], fs: float, edges: list[float], exclude: _Bands) -> _Array: ...
def term_rows(terms: str, people: Sequence[_Covariates]) -> list[list[float]]: ...

class Person:
    flags: list[str]

class Score:
    seconds: float
    test: tuple[float, float]
    flags: list[str]
    def bands(self, bands: _Edges, prob: float) -> list[tuple[float, float, float, float, str]]: ...

class Reference:
    def __init__(self, bytes: bytes, name: str) -> None: ...
    def person(self, covariates: _Covariates) -> Person: ...
    def score(self, samples: _Array, fs: float, person: Person, what: str) -> Score: ...
    def centiles(
        self, person: Person, bands: _Edges, seconds: float | None, centiles: Sequence[float]
    ) -> list[list[float]]: ...
